"""Phrases that the terminal and the report share."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def placed(backend: str, workers: int) -> str:
    if backend == "inline":
        return "in one process"
    return f"on {counted(workers, 'Ray actor' if backend == 'ray' else f'{backend} worker')}"


def eta_meaning(maximize: bool, discount: float | None) -> str:
    quantity = "reward" if maximize else "cost"
    if discount is None:
        return f"average {quantity}"
    return f"{quantity} from the initial state, discounted by {discount}"
