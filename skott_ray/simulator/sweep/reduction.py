"""Reducing a block's campaigns to what is written, wherever the block is first whole: as a rule, on its worker."""

from functools import cached_property

from skott_ray.simulator.markets.modelled.model import has_conversions
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.results.table_layout import CaseFacts, TableLayout
from skott_ray.simulator.sweep.spec.cases import Sweep
from skott_ray.simulator.sweep.work import Block
from skott_ray.support.state import Arrays, nest


def layout_of(sweep: Sweep) -> TableLayout:
    facts = [
        CaseFacts(
            case.grid,
            [name for name, _ in case.algorithms],
            case.repetitions,
            case.campaign,
            has_conversions(case.market, case.data),
        )
        for case in sweep.cases
    ]
    return TableLayout(facts, sweep.detail)


class Reducer:
    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep

    @cached_property
    def _layout(self) -> TableLayout:
        return layout_of(self.sweep)

    def reduce(self, block: Block, arrays: Arrays) -> Arrays:
        campaign = self.sweep.cases[block.case].campaign
        if block.has_curves:
            arrays = arrays | nest(**{aggregation.SERIES: aggregation.curve_series(arrays["epochs"], campaign.kpi)})
        if block.needs_epochs:
            arrays = aggregation.condense(arrays, block.detail, campaign.epoch_hours)
        if block.is_row_group:
            group = self._layout.encode_epochs(block.case, block.algorithm, block.repetitions, arrays["epochs"])
            arrays = arrays | nest(**{aggregation.ROW_GROUP: group}) | {"epochs": arrays["epochs"][:, :, :0].copy()}
        return arrays
