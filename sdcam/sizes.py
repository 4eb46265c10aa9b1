"""Sizes as people read them."""


def size_text(size: float) -> str:
    """Three figures and a decimal unit, such as 18.6 MB."""
    amount = float(size)
    for unit in ("bytes", "kB", "MB", "GB"):
        if amount < 999.5:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:.3g} TB"
