"""Every experiment, in the manual's order."""

from experiments.topics.ablation import ASYNC_RULES
from experiments.topics.follow_days import FOLLOW_DAYS
from experiments.topics.follow_faults import FOLLOW_FAULTS
from experiments.topics.frame_lengths import HOSTILE_LENGTHS, SHORTEST_FRAMES
from experiments.topics.from_files import from_file
from experiments.topics.hostile import HOSTILE
from experiments.topics.moving import SCATTER, WANDER
from experiments.topics.paper import AGAINST_TDMA, PAPER_EXAMPLES
from experiments.topics.proof import HOSTILE_PROOF, PROOF, PROOF_GRENOBLE
from experiments.topics.receiver import CARRIER_ERROR, GNU_RADIO
from experiments.topics.relay import RELAY
from experiments.topics.reliability import AGAINST_RELIABILITY
from experiments.topics.schemes import AGAINST_BROADCAST, AGAINST_ENERGY
from experiments.topics.vectors import AGAINST_ELEMENTS, HOSTILE_VECTORS

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        *map(from_file, ("grenoble", "intel-lab", "finite-time")),
        RELAY,
        *map(from_file, ("exact", "async")),
        ASYNC_RULES,
        *map(from_file, ("half-duplex", "against-own-signal", "disturbed", "recorded-noise")),
        HOSTILE,
        SHORTEST_FRAMES,
        HOSTILE_LENGTHS,
        *map(from_file, ("vectors", "vectors-grenoble")),
        HOSTILE_VECTORS,
        AGAINST_ELEMENTS,
        PROOF,
        PROOF_GRENOBLE,
        HOSTILE_PROOF,
        FOLLOW_DAYS,
        FOLLOW_FAULTS,
        SCATTER,
        WANDER,
        *map(from_file, ("against-speed", "against-snr", "against-size")),
        GNU_RADIO,
        CARRIER_ERROR,
        AGAINST_ENERGY,
        AGAINST_BROADCAST,
        PAPER_EXAMPLES,
        AGAINST_TDMA,
        AGAINST_RELIABILITY,
    )
}
