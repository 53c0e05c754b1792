"""The peer: wsnsimpy, headless, passing PeCO's messages with no solver and no ledger.

    python -m benchmarks.peer NODES PERIODS

An INFO is a radio broadcast just strong enough for the sender's farthest fellow member.
Nodes of other subregions drop it.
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
        neighbours = sum(distance <= 10 for distance, _ in self.neighbor_distance_list)
        while True:
            self.heard = {self.id: neighbours}
            info = struct.pack(">BfffB", self.id % 256, *self.pos, 600.0, neighbours)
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


def main(nodes: int, periods: int) -> None:
    simulator = wsp.Simulator(until=periods * PERIOD_S, timescale=0)
    simulator.received = 0
    draw, regions = random.Random(1), defaultdict(list)
    for _ in range(nodes):
        x, y = 50 * draw.random(), 25 * draw.random()
        sensor = simulator.add_node(Sensor, (x, y))
        sensor.region = int(y / 6.25) * 4 + int(x / 12.5)
        sensor.members = regions[sensor.region]
        sensor.members.append(sensor)
    simulator.run()
    expected = periods * sum(len(members) ** 2 - 1 for members in regions.values())
    assert simulator.received == expected, (simulator.received, expected)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
