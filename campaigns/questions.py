"""Checks that a bench leaks nothing over many questions.

    python -m campaigns.questions [--questions 10000] [--nodes 8] [--toy]

It compares the memory and the open files of all processes after a tenth of the questions with those at the
end. The exit status is 1 if they have grown, or a question did not agree. Needs the `test` extra.
"""

import sys
import tempfile

import numpy as np
import psutil

import otamax
from campaigns.arguments import count, parser_for
from campaigns.harness import footprints, report_growth


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--questions", type=count, default=10_000)
    parser.add_argument("--nodes", type=count, default=8)
    parser.add_argument("--toy", action="store_true", help="10 questions to 2 nodes; growth is not judged")
    arguments = parser.parse_args()
    questions, nodes = (10, 2) if arguments.toy else (arguments.questions, arguments.nodes)
    scenario = otamax.build_scenario(range=[0, 1], nodes=nodes, protocol="exact", winner=True)
    rng, not_agreed = np.random.default_rng(1), 0
    with tempfile.TemporaryDirectory() as out, otamax.connect(scenario, radios="sim", out=out) as network:
        for number in range(questions):
            not_agreed += network.ask(rng.random(nodes).tolist()).status != "agreed"
            if number == questions // 10:
                early = footprints(psutil.Process())
        late = footprints(psutil.Process())
    is_flat = report_growth(early, late)
    print(f"\n{not_agreed} of {questions} questions did not agree")
    sys.exit(not_agreed > 0 or not (is_flat or arguments.toy))


if __name__ == "__main__":
    main()
