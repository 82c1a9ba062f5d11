"""The flare table of Sun et al. (2023): published figures, for reference only."""

SAMPLES = 1329
METRICS = ("rmse", "r2", "msll", "tss")

# model -> (mean, ±) of each of METRICS on the test part of 10 random splits. The paper's R² is the
# squared correlation.
TEST_SCORES: dict[str, tuple[tuple[float, float] | None, ...]] = {
    "gpst": ((0.681, 0.043), (0.265, 0.087), (1.035, 0.061), (0.412, 0.112)),
    "gp": ((0.772, 0.239), (0.182, 0.114), (1.138, 0.085), (0.362, 0.159)),
    "cp": ((0.706, 0.051), (0.230, 0.078), None, (0.398, 0.092)),
    "tucker": ((0.683, 0.040), (0.259, 0.079), None, (0.414, 0.134)),
}
