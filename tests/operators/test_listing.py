from pathlib import Path

from implantc.export import operators
from implantc.export._compiled.summary import LayerRow, summarise
from implantc.export._ops import OPERATORS
from support.graphs import Builder, indices

PAGE = Path(__file__).parents[2] / "docs" / "operators.md"


def test_the_command_lists_every_operator(cli):
    assert [row["name"] for row in cli("ops", "--json").json["operators"]] == list(OPERATORS)
    lines = [line.split() for line in cli("ops").out.splitlines()]
    assert ["ADD", "int8,", "int16,", "int32", "a", "+", "b"] in lines
    assert ["GELU", "lowered"] in [line[:2] for line in lines]


def test_the_table_in_the_docs_is_the_generated_one():
    rows = (
        f"| `{row['name']}` | {', '.join(row['types']) or 'lowered'} | {row['summary']} |\n"
        for row in operators()
    )
    table = "| operator | activations | what it does |\n| --- | --- | --- |\n" + "".join(rows)
    assert f"{table}\n" in PAGE.read_text(encoding="utf-8"), f"put this in {PAGE.name}:\n{table}"


def test_the_summary_counts_multiplies_and_shared_weights_once():
    build = Builder(0)
    x = build.input((1, 1, 10, 3))
    weights = build.weights(x, (4, 1, 5, 3))
    build.add("CONV_2D", [x, *weights], padding="VALID")
    build.add("MEAN", [build.add("CONV_2D", [x, *weights], stride_w=2), indices([2])])
    assert summarise(build.finish()[0]) == [
        LayerRow("conv_2d0", "CONV_2D", (1, 6, 4), 6 * 4 * 15, 60 + 16, 24),
        LayerRow("conv_2d1", "CONV_2D", (1, 5, 4), 5 * 4 * 15, 0, 20),
        LayerRow("mean2", "MEAN", (1, 4), 0, 0, 4),
    ]
