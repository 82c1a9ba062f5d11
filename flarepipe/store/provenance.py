"""What a tensors file was made with. A model keeps the record of the tensors that it was fitted on.

In HDF5 the record is a flat set of attributes, which docs/formats.md lists.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self

from flarepipe.evaluation.questions import QUESTIONS, Question, SizeQuestion
from flarepipe.store.manifest import FetchSettings

CorrectionState = Literal["corrected", "partly corrected", "uncorrected", "no AIA"]
LACKING = ("partly corrected", "uncorrected")  # for want of a calibration table


@dataclass(frozen=True)
class Preprocessing:
    """How `preprocess` made samples of what `fetch` stored."""

    fetch: FetchSettings = field(default_factory=FetchSettings)
    crop: int = 0
    size: int = 0
    method_version: int = 1
    pil: Mapping[str, float] = field(default_factory=dict)  # the constants by which the PIL was found
    manifest_sha256: str | None = None
    flare_list_sha256: str | None = None
    region_list_sha256: str | None = None
    response_version: int | None = None
    degradation_frozen_from: datetime | None = None  # when the response table stops following the channels
    # These follow from the settings above and the samples, so they are not compared.
    pointing: CorrectionState = field(default="no AIA", compare=False)
    degradation: CorrectionState = field(default="no AIA", compare=False)
    degradation_frozen_samples: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Provenance:
    question: Question = field(default_factory=SizeQuestion)
    synthetic: bool = False
    natural_rates: bool | None = None  # whether flares are as frequent as on the Sun, if that is known
    flux_scale: str | None = None  # of the labels, if that is known
    preprocessing: Preprocessing | None = None  # None for imported samples, which have the next four
    imported_from: str | None = None  # the name of a file or folder
    benchmark: str | None = None  # the public data set that it is
    flare_list: str | None = None  # the list that was downloaded
    catalogs: tuple[str, ...] | None = None  # the names of the user's lists
    identity: str = ""  # a digest of x and y. `write_tensors` sets it, and the next.
    covariate_identities: Mapping[str, str] = field(default_factory=dict)

    @property
    def source(self) -> str:
        """The command that made the samples."""
        return "preprocess" if self.preprocessing else "import"

    def identity_with(self, kinds: Iterable[str]) -> str:
        """A digest of x, y and those of these covariates that the samples have."""
        held = sorted(set(kinds) & self.covariate_identities.keys())
        return "+".join([self.identity, *(self.covariate_identities[kind] for kind in held)])

    def attributes(self) -> dict[str, Any]:
        values = {"source": self.source, "task": self.question.task, "horizon": self.question.horizon}
        values |= _plain_fields(self)
        values |= {f"{kind}_identity": digest for kind, digest in self.covariate_identities.items()}
        if made := self.preprocessing:
            values = vars(made.fetch) | _known(values) | _plain_fields(made)
            values |= {f"pil_{name}": value for name, value in made.pil.items()}
            if made.degradation_frozen_from:
                values["degradation_frozen_from"] = made.degradation_frozen_from.isoformat()
        return _known(values)

    @classmethod
    def from_attributes(cls, attrs: Mapping[str, Any]) -> Self:
        """What version 1 lacks takes its default. All its samples are for the size of a flare."""
        preprocessing = None
        if attrs.get("source") == "preprocess":
            values = _fields_in(attrs, Preprocessing)
            if frozen_from := values.get("degradation_frozen_from"):
                values["degradation_frozen_from"] = datetime.fromisoformat(frozen_from)
            pil = {key.removeprefix("pil_"): attrs[key] for key in attrs if key.startswith("pil_")}
            preprocessing = Preprocessing(
                FetchSettings(**_fields_in(attrs, FetchSettings)), pil=pil, **values
            )
        return cls(
            question=QUESTIONS[attrs.get("task", "size")](attrs.get("horizon")),
            preprocessing=preprocessing,
            covariate_identities={
                key.removesuffix("_identity"): attrs[key] for key in attrs if key.endswith("_identity")
            },
            **_fields_in(attrs, cls),
        )


_NESTED = ("question", "preprocessing", "covariate_identities", "fetch", "pil")


def _plain_fields(record: object) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _NESTED}


def _fields_in(attrs: Mapping[str, Any], record: Any) -> dict[str, Any]:
    return {f.name: attrs[f.name] for f in fields(record) if f.name in attrs and f.name not in _NESTED}


def _known(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
