"""The models by name."""

from flarepipe.models._base import Regressor
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.models.names import COMPARISONS, ModelSettings, has_maps, kinds_of, reads_images
from flarepipe.models.stacking import CovariateRidge


def make_model(name: str, settings: ModelSettings) -> Regressor:
    """A new, unfitted model."""
    kinds = kinds_of(name)
    model: Regressor
    if has_maps(name):
        model = TensorGPST(
            settings.lam,
            settings.latent_shape,
            rank=settings.rank,
            init=settings.init,
            prox=settings.prox,
            covariates=kinds,
        )
    elif name in COMPARISONS and name != "mean":
        model = _comparison(name, settings)
    else:  # with no covariates, that is the training mean
        model = CovariateRidge(kinds)
    if reads_images(name):
        model.set_params(inputs=settings.inputs, stretch=settings.stretch, memory=settings.memory)
    return model.set_params(random_state=settings.seed)


def _comparison(name: str, settings: ModelSettings) -> Regressor:
    from flarepipe.models.baselines import low_rank, ridge, squared_exponential, tensor_gp  # seldom needed

    return {
        "gp": tensor_gp.TensorGP(),
        "cp": low_rank.CPRegression(),
        "tucker": low_rank.TuckerRegression(),
        "se": squared_exponential.PixelSE(),
        "se-tc": squared_exponential.ContractedSE(settings.latent_shape),
        "ridge": ridge.PixelRidge(),
    }[name]
