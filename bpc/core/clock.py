"""Times of day."""


def clock_time(minutes: float) -> str:
    """Minutes after midnight, to the nearest: 08:41, or 26:00 on the next day."""
    hours, rest = divmod(round(abs(minutes)), 60)
    return f"{'-' if minutes <= -0.5 else ''}{hours:02}:{rest:02}"
