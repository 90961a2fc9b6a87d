"""Workers in this process that count their exchanges, or get lost in one."""

from collections import Counter

from tadist._exchange.pool import InlinePool, WorkersLostError


class CountingPool(InlinePool):
    def __init__(self, size):
        super().__init__(size)
        self.phases = Counter()

    def exchange(self, requests, label):
        self.phases[label.split()[-1]] += 1
        return super().exchange(requests, label)


class ForgetfulPool(InlinePool):
    """Loses one worker at one exchange, after the others have done their part."""

    def __init__(self, fatal):
        super().__init__(3)
        self.exchanges, self.fatal = 0, fatal

    def exchange(self, requests, label):
        replies = super().exchange(requests, label)
        self.exchanges += 1
        if self.exchanges == self.fatal and requests:
            raise WorkersLostError([list(requests)[self.fatal % len(requests)]], "it is gone")
        return replies


class LosingPool(InlinePool):
    """Loses a worker after it has done the work of every fourth exchange."""

    exchanges = 0

    def exchange(self, requests, label):
        replies = super().exchange(requests, label)
        if not any(phase in label for phase in ("start", "load")):
            self.exchanges += 1
            if self.exchanges % 4 == 1:
                raise WorkersLostError([max(requests)], "lost")
        return replies
