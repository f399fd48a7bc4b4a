"""The few kinds of panel that the dashboards use, and the frame around them."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, common, prometheus, stat, timeseries
from grafana_foundation_sdk.builders import dashboard as builders
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models

from grafana.generator.promql import FILTERS

DOLLARS, SECONDS, SHARE, COUNT = "currencyUSD", "s", "percentunit", "short"
_SOURCE = options.DataSourceRef("prometheus", "${datasource}")
_TAG = "spanledger"

Queries = Mapping[str, str]  # by legend
Levels = Sequence[tuple[float | None, str]]  # the colour from each value up
_NEUTRAL: Levels = ((None, "blue"),)
_Panel = TypeVar("_Panel", stat.Panel, bargauge.Panel, timeseries.Panel)


def figure(title: str, about: str, unit: str, query: str, levels: Levels = _NEUTRAL) -> stat.Panel:
    return (
        _described(stat.Panel(), title, about, unit, {title: query}, instant=True)
        .thresholds(_thresholds(levels))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
        .span(6)
        .height(4)
    )


def bars(
    title: str, about: str, unit: str, legend: str, query: str, levels: Levels = _NEUTRAL
) -> bargauge.Panel:
    largest = {legend: f"sort_desc(topk(15, {query}))"}
    return (
        _described(bargauge.Panel(), title, about, unit, largest, instant=True)
        .thresholds(_thresholds(levels))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .orientation(options.VizOrientation.HORIZONTAL)
        .display_mode(options.BarGaugeDisplayMode.BASIC)
        .display_name("${__field.displayName}")  # else a lone bar has no name
        .show_unfilled(True)
        .min(0)
    )


def lines(title: str, about: str, unit: str, queries: Queries) -> timeseries.Panel:
    return (
        _described(timeseries.Panel(), title, about, unit, queries, instant=False)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(options.LegendDisplayMode.LIST)
            .placement(options.LegendPlacement.BOTTOM)
        )
        .tooltip(
            common.VizTooltipOptions()
            .mode(options.TooltipDisplayMode.MULTI)
            .sort(options.SortOrder.DESCENDING)
        )
        .axis_soft_min(0)
    )


def stack(title: str, about: str, unit: str, queries: Queries) -> timeseries.Panel:
    stacking = common.StackingConfig().mode(options.StackingMode.NORMAL)
    return lines(title, about, unit, queries).stacking(stacking).fill_opacity(40)


def board(
    name: str, title: str, about: str, panels: Sequence[Builder[models.Panel]]
) -> builders.Dashboard:
    siblings = builders.DashboardLink("spanledger").type(models.DashboardLinkType.DASHBOARDS)
    made = (
        builders.Dashboard(f"spanledger: {title}")
        .uid(f"spanledger-{name}")
        .description(about)
        .tags([_TAG])
        .time("now-6h", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(siblings.tags([_TAG]).include_vars(True).keep_time(True))
        .with_variable(
            builders.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
    )
    for position, label in enumerate(FILTERS):
        made.with_variable(_filter(label, FILTERS[:position]))
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        made.with_panel(panel)
    return made


def _filter(label: str, wider: Sequence[str]) -> builders.QueryVariable:
    matchers = ", ".join(f'{name}=~"${name}"' for name in wider)
    return (
        builders.QueryVariable(label)
        .label(label.capitalize())
        .datasource(_SOURCE)
        .query(f"label_values(spanledger_spend_month_usd{{{matchers}}}, {label})")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .multi(True)
        .include_all(True)
        .all_value("(?s).*")  # which also matches calls that have none, and line breaks
        .current(models.VariableOption(True, ["All"], ["$__all"]))
    )


def _described(
    panel: _Panel, title: str, about: str, unit: str, queries: Queries, *, instant: bool
) -> _Panel:
    for position, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().expr(expression).legend_format(legend)
        query.datasource(_SOURCE).ref_id(chr(ord("A") + position))
        panel.with_target(query.instant() if instant else query.range())
    return panel.title(title).description(about).unit(unit).datasource(_SOURCE).span(12).height(9)


def _thresholds(levels: Levels) -> builders.ThresholdsConfig:
    steps = [models.Threshold(value, colour) for value, colour in levels]
    return builders.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)
