"""The values that trade a solve's time against its answer. None bears on whether a certificate holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Values that were set by hand or on the benchmarks, not measured optima. `Runtime.tuning` passes them to a solve.

    Work is counted, so that answers repeat: in `Plan.work`'s unit for a search, and in edges for a simulation.
    """

    # The first sample, for a target of 0.95 or more. A smaller one would save next to nothing.
    first_sets: int = 1 << 18
    first_bytes: int = 8 << 20
    users_per_first_set: int = 7  # on a large network, passes over the users outweigh a smaller sample
    first_bytes_per_user: int = 32
    # With sentinels, the sets that the weakest seed should win, and the most for each user that this is worth.
    least_wins: int = 200
    roots_per_user: int = 12  # enough for seeds within 0.3% of the best on the large cascades

    # Growing the sample, and stopping.
    most_growth: float = 16  # in one step, since the noise of a small sample is itself a rough estimate
    most_forecast_growth: float = 8  # a second forecast may have this many times the sample's sets
    most_noise: float = 0.025  # points of ratio left to noise where the target is out of reach
    most_rival_noise: float = 0.017
    most_chase: float = 3  # the growth, past a settled plan, that a target is worth if nobody asked for it
    steadied_doubt: float = 1 / 4  # for the same flattery, steadied seeds have this much of plain ones' left to gain
    near_enough: float = 1.2  # needs within this factor of being met are not worth another iteration
    sets_to_find_any: int = 1 << 20  # if no allowed seed earns anything on this many, the search for one ends
    least_added: float = 0.01  # nor is less than this share of what is earned anyway worth more sets
    forecast_share: float = 0.3  # of the gap that the target allows; the bound's noise and slack need the rest
    proving_share: float = 0.75  # of the sample's sets; a forecast for kept seeds has at least that many
    close_call: float = 0.02  # with the target this near the best ratio in reach, a finer bound beats more sets

    # The shortlist. A longer one slows every step; one that is too short costs another pass.
    fewest_users: int = 500
    users_per_seed: int = 40
    users_per_rival_seed: int = 15  # fewer, since each rival lists that many for the seeds of all
    most_spare_users: int = 2000  # many seeds need fewer users each: this many in all,
    users_per_later_seed: int = 6  # and this many more for each
    always_listed: int = 125  # of each campaign's best users, whatever the multipliers say
    benefit_of_doubt: float = 1.5  # multipliers of a smaller sample are noisy, and those of fractional seeds run high
    large_mean_size: float = 16  # of the sets; above it a user's spread alone is far more than it adds to others'

    # Local search. Raising any of these buys a slightly better plan with time.
    least_work: int = 8_000_000  # for a whole search, however quick greedy was
    newcomers: int = 8  # users tried for each campaign and ranking, in a pass
    lean_parts: int = 12  # one such part of the work may pass without a gain,
    spare_work: int = 1_500_000  # or at least this much
    worthwhile: float = 1e-4  # gains count as such once they add up to this share; sampling noise is far larger
    rich_pass: float = 3e-4  # a kind of move that gained this share before it ran out of moves goes again at once
    swap_failures: int = 3  # swaps between two campaigns that may fail before the next two get their turn
    rival_patience: int = 16  # times the usual work; among rivals few moves help, but one can gain half a percent
    round_from: float = 0.4  # in rounding the dual's shares, those below this part of the largest are left to greedy
    swings: tuple[float, ...] = (0.1, -0.05, 0.05, -0.02, 0.02, 0.01)  # shares of each goal, to `tighten` a cover
    ahead_of_greedy: float = 1.004  # a plan lifted this far above greedy's is a better start than greedy on more sets
    carried_share: float = 0.25  # of its seeds, which then go on to the next sample
    listing_sets: int = 1 << 19  # enough to list the seeds best first; the choice has been made by then

    # The bound. Larger exact searches close more gaps, but can take seconds.
    too_noisy: float = 0.08  # a sample whose noise takes this much off the ratio is not the last: a rough bound will do
    steepness: float = 4.0  # of the first thresholds of equal campaigns
    nearly_capped: float = 0.9  # the share of its cap from which a rival is taken to be held by it
    most_exact_pairs: int = 400
    most_exact_terms: int = 2_500
    most_ordered_sets: int = 10_000  # different ones, among rivals
    node_work: int = 400_000  # nodes of branch and bound, times variables and rows
    most_cuts: int = 8  # each costs a search; after them the bound still holds, but the seeds may not be the best

    # Quotas. Each trades samples or runs of the solver against seeds that are bought only to be safe.
    cushion: float = 0.7  # of an interval's lower half: two standard deviations between the pilot and the forecast
    cushion_per_miss: float = 0.5
    most_misses: int = 4  # tries at one sample size
    most_trials: int = 7  # runs of the solver in one try
    window: float = 0.12  # how far past its need a quota may end, as a share of the margin kept for chance
    slack_quota: float = 1.05  # this far past its goal, a quota is not what decided the seeds
    small_sample_bytes: int = 24 << 20  # up to here a sample is cheap enough to grow for an exact cover

    # Sentinels for revenue. Under weighted cascade the mean set has 4 to 10 members.
    first_sentinel_size: float = 20.0  # members of the mean set, above which a campaign gets a first sentinel,
    last_sentinel_size: float = 8.0  # and below which it gets no more
    wins_to_certify: int = 24_000  # sets that the seeds must win for their noise to allow a ratio of 0.95
    large_set: int = 24  # smaller sets are not worth cutting
    least_evidence: int = 6  # large sets that a sentinel must cut in the probe
    least_saving: float = 0.1  # the share of all members that it must cut
    most_loosening: float = 0.4  # the share of the gap that the target allows, which all together may use up
    most_swelling: float = 1.0  # the members of all collections, over those without sentinels; twice that on the way
    share_beside_quotas: float = 1 / 16  # of a campaign's limits; its quotas may need the rest
    probe_sets: int = 1 << 14
    probe_members: int = 400_000
    most_probes: int = 5

    # Sentinels for a cover. They are not chosen for their reach, so they must be a small part of its cost.
    cover_sentinel_size: float = 48  # members of the mean set, above which a campaign gets any
    hub_rank: int = 128  # users who come this early in many larger sets are hubs, which a search finds quickly
    first_sentinel_share: float = 1 / 16
    all_sentinels_share: float = 1 / 40
    most_cover_sentinels: int = 8

    # Simulation inside a search, for fatigue and caps on payments. More tells closer candidates apart.
    judging_work: int = 200_000_000  # for one candidate
    climbing_work: int = 1_500_000_000  # for all the neighbours of all candidates
    neighbour_users: int = 12  # each campaign's best users, which a neighbour may add
    cap_work: int = 60_000_000  # to see how far runs stray around each cap
    most_cap_fits: int = 4
    cap_fit_tolerance: float = 0.05  # a fit stands once no cap's rounding ends more than this share further on
    least_paid: float = 0.01  # a seed is dropped if less than this share of what it adds is paid for

    # The baseline, and what the limits are worth. More would make them steadier, but they must stay a small part.
    least_advice_sets: int = 1 << 18  # to choose on, and to measure on
    advice_share: float = 1 / 8  # of the sample that chose the seeds, if that is more
    afresh_work: int = 40_000_000  # for choosing all seeds afresh; past it, most limits only have the answer extended
    what_if_work: int = 400_000_000  # of simulation, where RR sets do not show the revenue
