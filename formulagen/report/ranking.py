"""The report of a search."""

from dataclasses import replace
from typing import Any

from ..symbolic.recipe import Recipe
from ..symbolic.record import FORMAT, to_record
from ..symbolic.search import Candidate, Ranking, best_for
from .derivation import describe_points, error_facts, short_name
from .document import (
    Block,
    Document,
    Facts,
    Heading,
    Paragraph,
    Prose,
    Tabular,
    Verbatim,
    counted,
    say,
)
from .explanation import steps
from .notation import big_o, derivative, figure, formula
from .pictures import stencil_pictures, trade_off_picture

_SHOWN_IN_PICTURES = 3


def document(ranking: Ranking, with_steps: bool) -> Document:
    first, second = "accuracy", "the error in float64"
    if ranking.rank == "error":
        first, second = second, first
    legend = (
        f"Ranked by {first} and then by {second}. The cost is in evaluations of f. "
        "An error is the least that a step can give, if f's derivatives are near 1."
    )
    orders = ranking.orders  # two to a table, for the width of a page
    tables = [_table(ranking, orders[k : k + 2]) for k in range(0, len(orders), 2)]
    blocks: list[Block] = [*tables, Paragraph([legend])]
    if len(ranking.orders) > 1:
        blocks += [Heading("The trade-off"), *_trade_off(ranking)]
    commands = [
        (str(place), say("{}", Verbatim(row.command))) for place, row in enumerate(ranking, 1)
    ]
    blocks += [Heading("To write a row as a module"), Facts(commands)]
    if with_steps:
        blocks += _winner(ranking)
    *others, last = (derivative(order, "").plain for order in orders)
    names = f"{', '.join(others)} and {last}" if others else last
    budget = counted(ranking.evaluations, "evaluation")
    return Document(f"The best formulas for {names} from at most {budget}", blocks)


def record(ranking: Ranking, with_steps: bool) -> dict[str, Any]:
    rows = [
        {
            "points": describe_points(row.recipe),
            "evaluations": row.evaluations,
            "accuracy": row.accuracy,
            "step": {order: float(f"{step:.3g}") for order, step in row.step.items()},
            "error": {order: float(f"{error:.3g}") for order, error in row.error.items()},
            "command": row.command,
            "stencils": [to_record(stencil) for stencil in row.stencils.values()],
        }
        for row in ranking
    ]
    return {
        "format": FORMAT,
        "evaluations": ranking.evaluations,
        "orders": ranking.orders,
        "rank": ranking.rank,
        "candidates": rows,
    }


def _table(ranking: Ranking, orders: tuple[int, ...]) -> Tabular:
    header: list[Prose] = [["Row"], ["Cost"]]
    for order in orders:
        header += [[derivative(order, "")], ["Error"], ["at h"]]
    rows: list[list[Prose]] = []
    for place, row in enumerate(ranking, 1):
        cells: list[Prose] = [[str(place)], [str(row.evaluations)]]
        for order in orders:
            error, step = figure(row.error[order], 2), figure(row.step[order], 2)
            cells += [[big_o(row.accuracy[order])], [error], [step]]
        rows.append([*cells, [short_name(row.recipe)]])
    return Tabular([*header, ["Points"]], rows)


def _trade_off(ranking: Ranking) -> list[Block]:
    def standing(row: Candidate) -> Prose:
        figures = [
            say(", {} for {}", big_o(row.accuracy[order]), derivative(order, ""))
            for order in ranking.orders
        ]
        place, points = ranking.index(row) + 1, short_name(row.recipe)
        return say("row {} ({}){}", place, points, [span for one in figures for span in one])

    rows = [("Together", standing(ranking[0]))]
    for order in ranking.orders:
        label = f"{derivative(order, '').plain} alone"
        rows.append((label, standing(best_for(ranking, order, ranking.rank))))
    return [Facts(rows), trade_off_picture(ranking)]


def _winner(ranking: Ranking) -> list[Block]:
    blocks: list[Block] = []
    for order, stencil in ranking[0].stencils.items():
        blocks += [Heading(f"Row 1, for {derivative(order, '').plain}"), formula(stencil)]
        blocks.append(Facts(error_facts(stencil.error)))
        blocks += steps(_recipe_for(ranking[0].recipe, order))
        leaders = enumerate(ranking[:_SHOWN_IN_PICTURES], 1)
        blocks += stencil_pictures([(f"row {k}", row.stencils[order]) for k, row in leaders])
    return blocks


def _recipe_for(recipe: Recipe, order: int) -> Recipe:
    """The same radii, as a recipe for another order, which may need fewer of them to start."""
    start = replace(recipe, order=order, depth=0)
    return replace(start, depth=max(0, len(recipe.radii) - len(start.radii)))
