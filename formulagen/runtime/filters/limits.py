"""The largest filter, refused before any matrix is made for it."""

from ..errors import FormulagenError

# One dense covariance of this size takes 800 MB, and one step holds many and takes minutes.
MAX_SIZE = 10_000


def require_size(name: str, size: int, what: str, hint: str = "") -> None:
    if size > MAX_SIZE:
        raise FormulagenError(
            f"{name} has {size:,} {what}, but a filter's covariances are dense, so the limit is "
            f"{MAX_SIZE:,}. {hint or 'Use a smaller model.'}"
        )


def transposition_hint(name: str, shape: tuple[int, ...], layout: str) -> str:
    """For an array whose last axis is too long, if swapping the last two would cure that."""
    if len(shape) < 2 or shape[-2] > MAX_SIZE:
        return ""
    return f"Is it transposed? {name} has shape {shape}, and is read as {layout}."
