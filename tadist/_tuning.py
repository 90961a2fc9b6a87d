"""The constants that decide how fast a run is. None of them decides what is proved.

The few that kernels are compiled with stand beside those kernels.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any


@dataclass(slots=True)
class Tuning:
    """Work is in flops, or in what takes as long. A run's workers get the coordinator's values."""

    # Threads
    threads: int = 0  # of each worker; 0 for its share of its machine's cores
    most_threads: int = 8  # of an elimination; each needs a stack of its own
    least_states_per_thread: int = 30_000
    least_entries_per_thread: int = 100_000  # transitions, or choices that share rows
    least_summary_rows_per_thread: int = 200
    least_work_per_thread: float = 2e8
    least_work_per_branch: float = 1e7
    most_branches: int = 200

    # Reading and building
    piece_rows: int = 1 << 18  # of a table; their temporaries stay in the processor's cache
    most_unstreamed_rows: int = 1_500_000  # of a Parquet file; threads cost more than they save
    quiet_exploration_seconds: float = 2.0  # then from_functions says that it is still searching
    most_kept_bytes: int = 1 << 22  # of a table with measures; a larger file is read again
    most_reading_threads: int = 4  # more would only wait for the interpreter

    # Shared rows
    least_shared_transitions: int = 100_000
    most_unsampled_rows: int = 10_000  # more are compared only if a sample of them has twins
    least_share_saved: float = 0.5  # of the transitions
    least_saved_per_choice: float = 1.5  # transitions, to repay each choice's look-up

    # Models from events
    entries_per_call: int = 1 << 18  # of a user's function; with fewer, threads wait for the GIL
    entries_per_chunk: int = 1 << 22  # transitions and choices

    # Blocks and their workers
    least_dissected_states: int = 501  # fewer are put in contiguous blocks
    least_unheld_states: int = 250_000  # from here workers build the rows of automatic blocks
    most_states_per_cell: int = 64  # one step wide; coordinates that leave more say too little
    most_imbalance: float = 0.05  # that a cut accepts for the sake of a whole level
    longest_built_gap: int = 500  # states between two ranges; building more costs more than a call
    groups_per_block: int = 1000  # vertices of the coarse graph; more give smoother borders
    most_links_per_state: int = 12  # out of a worker's range; a graph with more is not gathered
    least_renumbered_states: int = 20_000  # fewer fit the processor's cache in any order
    scattered_share: float = 0.5  # of neighbours in the order that lead far apart, to renumber
    least_released_states: int = 500_000  # the coordinator keeps no rows that it can make again
    most_bytes_in_transit: float = 300e6  # of rows, which take twice that in the coordinator

    # The forecast of the default number of workers
    work_per_second: float = 3e10  # of one core
    expected_rounds: int = 8  # of an elimination; half as many are expected of an iteration
    work_per_state: float = 4500  # of a round, beside its evaluation
    work_per_transition: float = 120
    work_per_border_state: float = 3000  # of a step, in the coordinator and on the wire
    imbalance: float = 1.3  # the slowest worker's work, over an even share
    threaded_share: float = 0.65  # of an elimination run, that one process spreads over threads
    least_speed_up: float = 1.3  # that is worth starting processes for
    many_simulated_steps: int = 200_000_000  # from which sample paths get workers
    slow_simulation: float = 3.0  # seconds of a Python simulator's steps, from which it does

    # The linear systems of a learner
    most_dense_states: int = 150
    most_factored_states: int = 1000  # a larger system may be tried by iteration first
    most_learning_steps: int = 1000  # of that iteration

    # The choice of an evaluator
    small_model: int = 1000  # states; even a dense elimination takes hundredths of a second
    least_cyclic_share: float = 0.25  # of the states; sweeps solve the others directly
    cheap_work: float = 5e8
    work_per_swept_transition: float = 150  # a sweep waits for memory, and a front does not
    work_per_cubed_width: float = 7  # of an elimination, where the top separators are most of it
    hopeless_work: float = 1e14  # of each worker: about an hour for each policy
    usable_memory: float = 0.85
    evaluation_error: float = 1 / 50  # of the gap that the run aims for

    # Loose evaluations, while the policy is far from the optimum
    least_loose_states: int = 20_000
    first_loose_error: float = 1e-3  # of the range of the costs
    loose_error: float = 1e-3  # of the last largest advantage
    loose_decay: float = 0.25  # of the last error; with more, the bound on eta could rise
    loose_retry: float = 0.01

    # Elimination
    work_per_entry: float = 40  # to clear and add one entry of a summary
    work_per_front: float = 20_000
    # A summary is kept if making it again takes this much work for each entry. In a large model it
    # must also take this share of all the work, or summaries would rival the factors.
    work_worth_keeping: float = 600
    least_share_kept: float = 1 / 40
    large_work: float = 1e10
    large_factors: float = 100e6  # bytes, before which freed memory goes back to the system
    work_worth_metis: float = 150_000  # for each edge; beyond it a better order may repay METIS
    least_work_worth_metis: float = 2e9
    most_edges_for_metis: int = 40  # for each vertex
    rare_anchor: float = 100  # times rarer than the average state; it loses digits, and is moved
    anchor_moves: int = 3

    # Messages, in the work that takes as long: 1 ms, 0.25 ms and 1 ns at 30 GFLOP/s
    work_per_exchange: float = 3e7
    work_per_call: float = 7.5e6
    work_per_byte: float = 30

    # Iteration on the workers' border
    expected_border_steps: int = 16
    border_run: int = 16  # states that share one state of the coarse chain
    most_border_runs: int = 1000  # beyond this, runs grow longer
    # Of the residual that the last policy's values leave. With less, eta can seem to rise.
    border_reduction: float = 1e-8
    border_steps: int = 60  # before a restart
    border_restarts: int = 4

    # Iteration
    mixed_steps: int = 10  # each takes 8 bytes a state
    sketched_states: int = 4096  # the length of the errors from which their mixture is chosen
    trial_patience: int = 5  # sweeps without halving the slack, before coarse levels are built
    levels_patience: int = 50  # steps without halving it, at the least, before those are given up
    krylov_patience: int = 600  # the same for the sweeps that then remain
    inherited_changes: float = 0.02  # of the states, for a policy to use an earlier one's levels
    inherited_patience: int = 10  # steps without halving the slack, before it gets its own
    coarsening: int = 6  # from one level to the next, at the least
    states_per_aggregate: int = 300  # of the coordinator's chain
    least_aggregates: int = 700
    most_aggregates: int = 3000
    least_aggregates_per_worker: int = 16
    thinning: float = 0.85  # of the two-way flow between aggregates
    top_thinning: float = 0.5  # the same in the coordinator's chain
    balance_sweeps: int = 4  # between two exchanges, to estimate the visits to each state
    balance_exchanges: int = 6
    border_damping: float = 0.5  # of the weight that leaves a worker
    most_refinements: int = 30

    # Value iteration
    least_tried_entries: int = 100_000  # a small model with fewer is eliminated without a trial
    backups: int = 5  # between two greedy steps, at the least
    most_backups: int = 60
    entries_per_backup: int = 30_000  # that take as long as the call itself
    backup_share: float = 0.9  # of a full step; the rest damps the swings of a periodic chain
    most_greedy_steps: int = 20
    longest_trial: float = 5e9  # entries read; a large model goes on in rounds, with checkpoints
    hopeless_lag: float = 2  # gaps; a choice with a larger slack is dropped until the next round
    slowest_changes: float = 0.7  # of the last greedy step's, for a look-ahead to go on
    settled_changes: int = 10
    upheaval_share: float = 0.1  # of the states; with more changes a young trial goes on
    calm_share: float = 0.01  # of the states; with fewer changes a trial chooses less often
    slowest_trial: float = 0.9  # of the gap that a greedy step may leave, until it is promising
    promising_gap: float = 0.2  # of the widest, after the trial
    decisive_gap: float = 1e-3  # the same, for no other start to be considered
    settled_span: float = 0.01  # of the gap: further backups would not change the next greedy step
    patient_backups: int = 12  # before their pace is judged
    longest_evaluation: int = 150  # backups; sweeps take as long with their set-up
    passes_to_plan: int = 8

    # Algorithm 1
    flat_share: float = 0.9  # of the states with one cost, to start by heading for cheaper ones
    routing_sweeps: int = 8  # against one snapshot, where actions choose the route
    most_swept_actions: float = 24  # of the average state
    least_second_advantage: float = 0.2  # of a state's last one, to change twice in a row
    least_swing: int = 1000  # changes on one worker; fewer are never held back
    longest_visit: int = 100  # improvements of one block, before the coordinator hears of them
    embedding_work: float = 1e10  # for a visit, or five whole eliminations if that is more
    most_states_with_gaps: int = 4999  # a sequential run bounds these after every visit
    tied_rounds: int = 10  # that only trade ties, before a run is content with its proof

    # A finite horizon
    first_milestone: int = 16  # steps; a round ends there, and at each power of 2 above
    induction_seconds: float = 2  # after which a round ends sooner
    seconds_per_saved_change: float = 1e-6  # of a round: ten times what saving one takes
    entries_per_induction: int = 30_000_000  # of one call to a worker that is alone
    work_per_induced_entry: float = 30
    most_full_table_rows: int = 5_000_000  # beyond this, the policy table has only the changes

    # Constraints
    most_columns: int = 30  # for each row of the master problem, before the older half is dropped
    most_thinning_trials: int = 100  # to draw lots in fewer states

    # Sweeps over a parameter
    most_kept_point_entries: int = 500_000  # a larger model is built again if it is asked for
    long_sweep_seconds: float = 10  # at the first point's pace, for the command to start workers

    # The way to a proof
    count_sweeps: int = 30  # to count the steps until an end, before a solver is asked
    expected_steps: float = 1e3  # until a total ends, to set the accuracy; a proof counts them
    most_expected_steps: float = 1e15  # the same in pairs of floats
    most_reroutings: int = 10
    most_route_searches: int = 100
    most_rational_states: int = 20_000
    rational_seconds: float = 10  # of processor time, where floating point has failed
    asked_rational_seconds: float = 600  # with `--exact`

    def take(self, other: "Tuning") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(other, name))

    @contextmanager
    def changed(self, **values: Any) -> Iterator[None]:
        before = replace(self)
        self.take(replace(self, **values))
        try:
            yield
        finally:
            self.take(before)


TUNING = Tuning()
