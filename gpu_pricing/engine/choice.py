"""Whether a pass is worth a GPU. The answer rests on counts and on kept rates, so a run can be repeated."""

from typing import TYPE_CHECKING

from gpu_pricing.engine.job import work_of
from gpu_pricing.statistics import Statistics

if TYPE_CHECKING:
    from gpu_pricing.engine.calibration import Rates

FIRST_LOOK = 20_000  # labels
# Opening a GPU takes a second or two, so it waits until large passes have cost the CPU about as much.
PATIENCE = 2e9
# A pass that moves begins again, so the GPU must promise to be this many times faster. To stay, less will do.
_TO_MOVE, _TO_STAY = 3.0, 1.5
_WAVES_OF_A_JOIN = 30


class Threshold:
    """The caller's own number of labels."""

    def __init__(self, labels: int) -> None:
        self.first_look = labels

    def suits_gpu(self, work: Statistics, on_gpu: bool, is_over: bool) -> bool:
        """`work` is that of the pass so far."""
        return work.labels > self.first_look


class Calibrated:
    """Predicts both times from the pass's work and its waves: a long series of small waves suits no GPU."""

    def __init__(self, device: int, threads: int) -> None:
        self.first_look, self._device, self._threads = FIRST_LOOK, device, threads
        self._spent = 0.0
        self._rates: Rates | None = None

    def suits_gpu(self, work: Statistics, on_gpu: bool, is_over: bool) -> bool:
        """Raises BackendError or MemoryError if the GPU cannot be timed."""
        if work.labels <= self.first_look:
            return False
        amount = work_of(work)
        if self._rates is None:
            self._spent += amount * is_over
            if self._spent + amount * (not is_over) < PATIENCE:
                return False
            from gpu_pricing.engine import calibration

            self._rates = calibration.rates(self._device, self._threads)
        rates = self._rates
        amount /= rates.inflation if on_gpu else 1.0
        gpu_seconds = rates.gpu * amount + rates.wave * (work.waves + _WAVES_OF_A_JOIN)
        return (_TO_STAY if on_gpu else _TO_MOVE) * gpu_seconds < rates.cpu * amount
