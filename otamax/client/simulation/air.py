"""The radios of a simulated team, on an air whose links follow the simulated time."""

import numpy as np

from baseband.arrays import Samples
from channel_sim.models.air import Air, Port
from channel_sim.models.topology import Topology
from otamax.client.simulation.clock import SimulatedTime
from otamax.scenario.derive import medium_of
from otamax.scenario.loader import Scenario
from otamax.scenario.world import World
from sdr_node.radios import USUAL_GAIN_RANGE_DB
from sdr_node.runtime import IdealFrame


class TeamAir:
    """Who hears whom at the present moment."""

    def __init__(self, scenario: Scenario, time: SimulatedTime) -> None:
        self.world, self._time = World(scenario), time

    def links(self) -> Topology:
        return (self.world.at(self._time.now_s) if self.world.changes else self.world.scene).links


class IdealTeamAir(TeamAir):
    """The paper's channel: a listener gets the frame of every neighbour."""

    def __init__(self, scenario: Scenario, time: SimulatedTime) -> None:
        super().__init__(scenario, time)
        self.frames: list[IdealFrame | None] = [None] * len(scenario.nodes)

    def radio(self, index: int) -> "IdealPort":
        return IdealPort(self, index)


class IdealPort:
    """One robot's place on the paper's channel."""

    def __init__(self, air: IdealTeamAir, index: int) -> None:
        self._air, self._index = air, index

    def transmit(self, frame: IdealFrame | None) -> None:
        self._air.frames[self._index] = frame

    def capture(self) -> list[IdealFrame]:
        links = self._air.links()
        frames = (
            self._air.frames[sender] for sender in links.senders[links.receivers == self._index].tolist()
        )
        return [frame for frame in frames if frame is not None]

    def move(self, position: tuple[float, ...]) -> None:
        self._air.world.move_one(self._index, np.array(position))

    def close(self) -> None:
        self.transmit(None)


class SampledTeamAir(TeamAir):
    """The scenario's channel, sample by sample."""

    def __init__(self, scenario: Scenario, time: SimulatedTime) -> None:
        super().__init__(scenario, time)
        self._linked = self.links()
        self.air = Air(medium_of(scenario, self._linked))

    def catch_up(self) -> None:
        """Bring the medium to the present, so that the next capture is a frame of its own."""
        medium = self.air.medium
        medium.time_s = self._time.now_s
        if (links := self.links()) is not self._linked:
            medium.relink(links)
            self._linked = links
        self.air.changed()

    def radio(self, index: int) -> "SampledPort":
        return SampledPort(self, index)


class SampledPort(Port):
    """One robot's radio on that channel."""

    rx_gain_range_db = USUAL_GAIN_RANGE_DB

    def __init__(self, air: SampledTeamAir, index: int) -> None:
        super().__init__(air.air, index)
        self._team_air = air
        self.set_tx_gain(air.air.medium.band.tx_gain_db)

    def capture(self, samples: int) -> Samples:
        self._team_air.catch_up()
        return super().capture(samples)

    def move(self, position: tuple[float, ...]) -> None:
        self._team_air.world.move_one(self._node, np.array(position))

    def read_back(self) -> list[str]:
        return []

    def close(self) -> None:
        self.silence()
