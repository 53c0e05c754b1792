"""The peer: wsnsimpy, headless, passing PeCO's messages with no solver and no ledger.

    python -m benchmarks.peer NODES PERIODS [radio]

Each subregion has a channel of its own, so the deliveries are exactly the emulator's.
With `radio` all share one: an INFO is just strong enough for the sender's farthest
fellow member, and the nodes of other subregions that hear it drop it.
"""

import math
import random
import struct
import sys
from collections import defaultdict

from wsnsimpy import wsnsimpy as wsp

PERIOD_S = 3600


class Sensor(wsp.Node):
    def run(self):
        self.tx_range = max(math.dist(self.pos, other.pos) for other in self.members) + 1e-6
        while True:
            self.heard = {self.id: self.in_range}
            info = struct.pack(">BfffB", self.id % 256, *self.pos, 600.0, self.in_range)
            self.send(wsp.BROADCAST_ADDR, self.region, info)
            yield self.timeout(1)
            if max(self.heard, key=lambda node: (self.heard[node], node)) == self.id:
                for member in self.members:
                    if member is not self:
                        self.send(member.id, self.region, bytes([member.id % 256, 0]))
            yield self.timeout(PERIOD_S - 1)

    def on_receive(self, sender, region, payload):
        if region == self.region:
            self.sim.received += 1
            if len(payload) == 14:
                self.heard[sender] = struct.unpack(">BfffB", payload)[4]


def main(nodes: int, periods: int, *, radio: bool) -> None:
    simulator = wsp.Simulator(until=periods * PERIOD_S, timescale=0)
    simulator.received = 0
    draw, regions = random.Random(1), defaultdict(list)
    for _ in range(nodes):
        x, y = 50 * draw.random(), 25 * draw.random()
        sensor = simulator.add_node(Sensor, (x, y))
        sensor.region = int(y / 6.25) * 4 + int(x / 12.5)
        sensor.members = regions[sensor.region]
        sensor.members.append(sensor)
    for sensor in simulator.nodes:
        links = sensor.neighbor_distance_list
        sensor.in_range = sum(distance <= 10 for distance, _ in links)
        links[:] = [link for link in links if radio or link[1].region == sensor.region]
    simulator.run()
    expected = periods * sum(len(members) ** 2 - 1 for members in regions.values())
    assert simulator.received == expected, (simulator.received, expected)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), radio=sys.argv[3:] == ["radio"])
