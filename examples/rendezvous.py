"""Ten robots meet, though each knows only its own position and hears only those within range.

Over the air they find the box around them all: the largest and the smallest x and y. Each then drives
towards the centre of the box that it has found, and they ask again.

    python rendezvous.py [--level ideal|iq|bench] [--half] [--gif rendezvous.gif]
"""

import argparse

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import otamax

START_M = np.array(
    [(8, 12), (30, 20), (52, 8), (74, 18), (92, 36), (84, 60), (62, 74), (42, 88), (18, 80), (14, 38)],
    dtype=float,
)
FIELD_M, RANGE_M = 100.0, 36.0
SPEED_M_S, DRIVE_S = 1.0, 4.0  # between two questions
CLOSE_M = 4.0  # a robot stops this near to the centre
MOST_LEGS = 30


def build(half: bool) -> otamax.Scenario:
    return otamax.build_scenario(
        protocol="exact",
        range=[0, FIELD_M],
        resolution=0.01,
        nodes={f"r{number}": {"x": x, "y": y} for number, (x, y) in enumerate(START_M, 1)},
        topology={"radius": RANGE_M, "path_loss": {"exponent": 2, "reference_m": 30}},
        radio={"duplex": "half" if half else "full"},
    )


def find_boxes(network: otamax.Network, positions: np.ndarray) -> np.ndarray:
    """Each robot's box, from one question of four elements: (robots, lowest or highest, x or y)."""
    answer = network.ask(np.hstack([positions, positions]), objective=["min", "min", "max", "max"])
    return np.reshape(list(answer.final.values()), (-1, 2, 2))


def drive(positions: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The positions after each robot has driven one leg towards the centre of its box."""
    way = boxes.mean(axis=1) - positions
    distance = np.linalg.norm(way, axis=1, keepdims=True)
    return positions + way / np.maximum(distance, CLOSE_M) * np.clip(
        distance - CLOSE_M, 0, SPEED_M_S * DRIVE_S
    )


def meet(network: otamax.Network) -> tuple[np.ndarray, np.ndarray]:
    """The positions at each stop, and the box that the first robot found there."""
    stops, found = [START_M], []
    while True:
        boxes = find_boxes(network, stops[-1])
        found.append(boxes[0])
        onward = drive(stops[-1], boxes)
        if np.abs(onward - stops[-1]).max() < 0.05 or len(stops) > MOST_LEGS:
            return np.array(stops), np.array(found)
        network.wait(DRIVE_S)
        network.move(onward)
        stops.append(onward)


def draw(figure: Figure, stops: np.ndarray, box: np.ndarray) -> None:
    figure.clear()
    axes, now = figure.subplots(), stops[-1]
    for one, other in np.argwhere(np.triu(np.linalg.norm(now[:, None] - now, axis=2) <= RANGE_M, 1)):
        axes.plot(*now[[one, other]].T, color="0.8", linewidth=0.8)
    axes.add_patch(Rectangle(box[0], *(box[1] - box[0]), fill=False, linestyle="--"))
    for path in stops.transpose(1, 0, 2):
        axes.plot(*path.T, marker="o", markevery=[-1], linewidth=1.2)
    title = f"After {(len(stops) - 1) * DRIVE_S:g} s of driving (simulated)"
    axes.set(xlim=(0, FIELD_M), ylim=(0, FIELD_M), xlabel="x, m", ylabel="y, m", aspect="equal")
    axes.set_title(f"{title}\nGrey: links. Dashed: the box that they found", fontsize=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--level", choices=["ideal", "iq", "bench"], default="iq")
    parser.add_argument("--half", action="store_true", help="half duplex")
    parser.add_argument("--gif", help="also draw every stop into this file")
    arguments = parser.parse_args()
    with otamax.connect(build(arguments.half), level=arguments.level) as network:
        stops, boxes = meet(network)
    figure = Figure(figsize=(4.6, 4.8), layout="constrained")
    draw(figure, stops, boxes[-1])
    figure.savefig("rendezvous.png", dpi=150)
    if arguments.gif:
        shown = [*range(len(stops)), *[len(stops) - 1] * 3]  # it rests on the last
        film = FuncAnimation(figure, lambda stop: draw(figure, stops[: stop + 1], boxes[stop]), shown)
        film.save(arguments.gif, PillowWriter(fps=3), dpi=80)
    width, height = np.ptp(stops[-1], axis=0)
    print(
        f"After {len(stops) - 1} legs, the robots are in {width:.1f} by {height:.1f} m. See rendezvous.png."
    )


if __name__ == "__main__":
    main()
