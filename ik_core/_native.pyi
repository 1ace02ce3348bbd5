from typing import Any

from numpy.typing import NDArray

BATCH_PATH: str
MODEL_HASH: int

def solve(
    quats: NDArray[Any], angles: NDArray[Any], residuals: NDArray[Any], flags: NDArray[Any], portable: bool
) -> None: ...
def relative(segments: NDArray[Any], joints: NDArray[Any]) -> None: ...
