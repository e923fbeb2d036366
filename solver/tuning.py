"""Every constant that tunes a search, with its reason. None changes what a plan must satisfy.

Numerical tolerances stay beside the code whose rounding they allow for.
"""

# -- Sizes at which a search changes its way.

# Up to so many users, beating the best plan again and again is quickest. Up to so many, bisection on the level is;
# past that, prices must choose the APs' roles.
FEW_USERS, SOME_USERS = 24, 100
# So few APs can have their channels chosen afresh for each association, and their risks are too few to need smoothing.
FEW_APS = 6

# -- Work, in microseconds on the machine of docs/reference/performance.md.

# One link's demand at a level; and how many times more that takes for a dual-service user, and for whole subcarriers.
LINK_US, DUAL_WORK, WHOLE_WORK = 0.27, 55, 6
# The demands that each link meets while its cell is solved, allocated for least power, or brought to a fixed point.
DEMANDS_PER_SOLVE, DEMANDS_PER_QUIET_ALLOCATION, DEMANDS_PER_FIXED_POINT = 18, 22, 250
# A bound read from the cell cache, a call from Python, a trial of the repair, a link in a round of the Lagrangian, and
# an AP in a step of the colouring.
DEMANDS_PER_BALANCE = 40
LOOKUP_US, CALL_US, REPAIR_US, LAGRANGIAN_US, COLOURING_US = 0.06, 20.0, 0.035, 0.075, 0.015
# The default budget in seconds of work. It grows in proportion past so many users.
WORK_S, USERS_PER_BUDGET = 1.0, 1000
# Shared channels get up to so many times as much: this many for each microsecond that the users' links take.
MOST_SHARED_WORK, SHARED_WORK_PER_LINK = 10, 0.4
# Polish has what the search left of the budget, and at least this share of it.
POLISH_SHARE = 0.1
# Where a flow must offload, a plan may cost this share more if it bears at least so many more dB of loss.
HEADROOM_PRICE, LEAST_HEADROOM_GAIN_DB = 0.01, 0.25
# These keep the cell cache under about 150 MB.
MOST_CACHED_CELLS, MOST_CACHED_LINKS = 1 << 21, 1 << 18

# -- The descent.

# A user's weaker links are hardly ever worth trying. Polish has time for a few more, and a full network needs them.
CHOICES, POLISH_CHOICES = 6, 10
# Only so many users of an AP are tried for a swap or a chain, which keeps a turn linear in a crowded cell.
MOST_DISPLACED = 32
# The score's power. The soft one also weighs cells near the worst: with many of those, or with prices that are only
# estimates, that is the better guide.
SHARP_POWER, SOFT_POWER = 100.0, 8.0
# A cell whose term is below this share of the rest need not be solved, and a move must gain this share of its cells'.
NEGLIGIBLE, LEAST_GAIN = 1e-4, 1e-3
# Even a free handover must gain this share of the cost, so that nobody moves for nothing.
LEAST_PRICE_SHARE = 1e-5
# A move is dropped once its running loss is so many standard errors. It is made only if it gains so many, or the
# search would chase the luck of its own samples.
SURE_LOSS, SURE_GAIN = 2.0, 1.0
# On shared channels: a first batch has one move for so many users, and the descent ends after so many vain ones.
USERS_PER_BATCH, MOST_REFUSALS = 16, 8
# Polish must not raise the worst energy at all. So on shared channels it counts interference so many times as dear,
# keeps the cells that it changes to this share of the worst, and solves any fixed point that may tie to this factor.
POLISH_PRICE, POLISH_CEILING, POLISH_SLACK = 10.0, 0.95, 1.001

# -- Starts.

# A start that costs more than so many times the best is not worth a descent; so many idle starts end a hedge.
START_REACH, PATIENCE = 2.0, 3
# A hedge first starts from the plan for reports that are all worse by this share of the users' worst likely error.
FIRST_MARGIN = 0.5
# The share of the budget for one such plan: from nothing, and from the serving APs.
START_SHARES = 0.25, 0.5
# A hedge draws no more samples than lets its budget solve so many associations, but never fewer than so many.
EVALUATIONS_PER_BUDGET, FEWEST_DRAWS = 12, 4
# Few users try every set of handovers of one size while there are at most so many.
MOST_LISTED = 10_000
# On shared channels: the shares of the budget for the plan without interference, and then for annealing.
APART_SHARE, ANNEALING_SHARE = 0.2, 0.9
# Annealing a small network is a matter of luck. It is tried once for each of these factors by which the best plan still
# exceeds that without interference.
ANNEALING_EXCESSES = 1.1, 1.6, 2.0, 2.0
# The outlook's work in seconds, and its fewest and most draws on own bands and on shared channels.
OUTLOOK_S, OUTLOOK_DRAWS = 0.5, ((250, 2000), (32, 1000))

# -- Repair at a level.

# The links of each user that it may use, and its steps for each user before a level counts as missed.
REPAIR_CHOICES, REPAIR_STEPS = 12, 6
# The first and last strides down from a level that was met, as shares of it.
LONG_STRIDE, SHORT_STRIDE = 0.05, 0.004
# What sending one URLLC user away is taken to cost. It shows the way to an AP without any, which has a higher load
# limit. That way may be shut, so an AP that is stuck draws another cost, up to this many times as much.
EVICTION, EVICTION_SPREAD = 0.03, 30.0
# Among equal steps, prefer those that use less of the network.
THRIFT = 0.02
# Added to every overload, or a slight one would never outweigh what its cure costs elsewhere.
ANY_OVERLOAD = 0.05
# Cells that pass the cuts and fail the allocator are remembered, so many for each AP. Each past the first takes this
# share off the AP's capacity, or the repair would go round cells that are all but alike.
REFUSALS, REFUSAL_MARGIN = 16, 0.001

# -- Full servers: the Lagrangian chooses which APs carry URLLC.

# Prices soon tell the level that the whole network allows, but are slow to see a district that needs a higher one. So
# two threads aim at these multiples of it.
CAUTIONS = 1.0, 1.25
# The supply at which the users can usually be packed, and how far the level's logarithm moves for a unit of it.
SUPPLY_NEEDED, LEVEL_PER_SUPPLY = 1.05, 6.0
# Rounds and the step of the prices: for a first plan, and for each later try. Choosing takes this share of the budget.
QUICK_CHOICE, SLOW_CHOICE, ROLES_SHARE = (450, 0.05), (1500, 0.03), 0.45
# By the end an AP leans towards URLLC by this many times the amount by which its share of such rounds passes this one.
REINFORCEMENT, EVEN_SHARE = 0.7, 0.4
# The links of each user that the prices see; and that packing tries, to APs without URLLC and for other users.
PRICED_CHOICES, CHOICES_TO_PLAIN = 16, 4
# A price follows its trend with this momentum, and is averaged over about so many rounds. Else it would oscillate.
MOMENTUM, MEMORY = 0.9, 30

# -- Proofs.

# A proof first looks for a cause among so many users.
NEIGHBOURHOOD_USERS = 40
# Where its bound is not tight, it tries up to so many associations one by one, for so many seconds of work.
MOST_ENUMERATED, LISTING_S = 60_000, 0.1

# -- Simple rules.

# `matching` prices a link at this power of its loss, and each place past a full server at so many times the last.
MATCHING_POWER, OVERFLOW_GROWTH = 0.6, 4.0

# -- Controllers.

# Seconds of work for a step. Few users never need theirs, and many must keep up with the steps.
STEP_WORK_FOR_FEW_S, STEP_WORK_FOR_MANY_S = 1.0, 0.1
# The first association is free and lasts long, and interference is slow to solve. Each gets so many times the work.
FIRST_STEP_WORK, SHARED_STEP_WORK = 10, 10
# A controller decides at every step and changes little each time, so it draws this share of hedging.draws.
STEP_DRAWS_SHARE = 1 / 3

# -- Shared channels.

# At its very limit a cell has no subcarrier to spare, so even its nearest users shout, which can drive the next cell to
# its own. Searches stay clear of that avalanche by using only this share of the tolerable noise.
USABLE_NOISE = 0.7
# Noise has this cost, in its logarithm, even far from any limit. Else idle cells would be flooded until they shout.
CALM = 0.1
# About how a cell's energy grows with its noise, in logarithms. It turns interference prices into energy.
ENERGY_PER_NOISE = 0.4
# A sample's level is found to this share, which is far below the noise of sampling. The outlook is read beside the
# plan's own energy, so it needs more.
SAMPLED_TOLERANCE, OUTLOOK_TOLERANCE = 0.01, 0.001
# Sweeps in which prices follow the noise, for a plan and for a sample; and how often a plan's weights are raised.
PRICED_SWEEPS, SHARPENINGS = (4, 2), 4
# Interference is turned up from this share, since a bad start shouts.
FAINTEST = 1 / 32
# Annealing of channels: its steps for each AP and channel, and its first temperature.
COLOURING_STEPS, COLOURING_HEAT = 12, 0.03
# Channels from the losses alone: a link counts less by e for so many dB below its user's best. Sweeps for each channel,
# and the first temperature as a share of the largest overlap.
OVERLAP_DB, OVERLAP_SWEEPS, OVERLAP_HEAT = 8.0, 40, 0.1
# Annealing of users: its steps for each user and at most in a round, and the share that move two users.
ANNEALING_STEPS, MOST_ANNEALING_STEPS, PAIRED_SHARE = 8, 1500, 0.6
# A cell that goes on hearing too much weighs more and more, which keeps the annealing from giving it up.
HEAVIER, LIGHTER = 1.4, 0.95
# Rounds at one level, the factor by which it rises while there is no plan, and the idle rounds that end a small search.
ROUNDS_PER_LEVEL, RAISE, ANNEALING_PATIENCE = 3, 1.2, 10
# A plan's cells are tried at these multiples of their own optima, lowest first.
EASINGS = (1.002, 1.1, 1.3, 1.7, 2.5)
# Where radios draw power of their own, long flows are then tried at these ln(energy of a bit / the least), which carry
# from about 6 down to 0.7 bits a symbol. Their interference may cost the worst user this share.
BURST_LOG_EXCESSES, BURST_PRICE = (3.0, 2.3, 1.7, 1.2, 0.8, 0.5, 0.3), 3e-4
# Where only streams interfere, a search for the least spectral radius ends here. It leaves 10 dB of headroom.
ROOMY_RADIUS = 0.1
