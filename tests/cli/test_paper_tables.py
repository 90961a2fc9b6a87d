import runpy

import pytest
from commands import CHECKOUT

TABLES = runpy.run_path(str(CHECKOUT / "examples" / "paper_tables.py"))


def printed_rows(capsys):
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    return [row[1:] for row in rows if row and row[0].isdigit()]


def test_table_1(capsys):
    TABLES["table_1"]()
    assert printed_rows(capsys) == [
        ["000000000000000000000000000000", "0.0044", "0.0044", "11.7369"],
        ["111111111111110000000001111111", "0.0019", "0.0075", "10.9489"],
        ["111111111110000000001111111111", "0.0022", "0.0076", "10.9091"],
        ["111111111111000000111111111111", "0.0019", "0.0088", "10.8976"],
        ["111111111111000001111111111111", "0.0018", "0.0093", "10.8950"],
        ["111111111111000011111111111111", "0.0016", "0.0099", "10.8941"],
    ]


def test_table_2(capsys):
    TABLES["table_2"]()
    assert printed_rows(capsys) == [["000", "-0.8898"], ["111", "-0.9111"], ["110", "-0.9325"]]


@pytest.mark.parametrize("partitions", [1, 13])
def test_tables_3_and_4_lead_from_the_first_policy_to_the_optimum(partitions, capsys):
    TABLES["walk_table"]("The walk", partitions, 6_500_000)
    first, *_, last = printed_rows(capsys)
    assert (first[0], first[-1]) == ("0" * 26, "50.50")
    assert (last[1], last[-1]) == ("0" + "-" * 25, "33.77")
