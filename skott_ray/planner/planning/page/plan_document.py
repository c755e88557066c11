"""Putting the plan's page together."""

from pathlib import Path

from skott_ray.planner.account.outline import recognized
from skott_ray.planner.planning.next_plan import NextPlan
from skott_ray.planner.planning.page.headlines import headline, key_figures, lede
from skott_ray.planner.planning.page.plan_charts import curves_data, spend_data
from skott_ray.planner.planning.page.plan_rows import rows_of
from skott_ray.planner.planning.plan_words import money_in, one_result
from skott_ray.planner.planning.projection import prospects_of
from skott_ray.planner.response.provenance import OBSERVATIONAL, how_much_measured
from skott_ray.support.pages.embedding import script_json
from skott_ray.support.pages.shell import page_templates
from skott_ray.version import __version__

PAGE_MARK = "<title>Plan for "

_HERE = Path(__file__).parent
_PAGE = (
    b'%b<script type="application/json" id="plan">%b</script>\n<script type="module">\n%b</script>\n</body>\n</html>\n'
)
_FIRST_ROWS = 30  # are in the page's text; its script shows the others on demand


def render_plan(plan: NextPlan) -> bytes:
    account, horizon, current = plan.position[:3]
    prospects = prospects_of(plan.position, plan.request) if plan.left > 0 else None
    course = prospects.course(plan.left) if prospects else None
    curves = curves_data(plan, prospects) if prospects else None
    rows, kpi, currency = rows_of(plan), plan.request.kpi, account.panel.report.currency
    when = f"{horizon.period:%A} {horizon.period.day} {horizon.period:%B %Y}"
    data = {
        "rows": rows,
        "firstRows": _FIRST_ROWS,
        "spend": spend_data(plan, course),
        "curves": curves,
        "kpi": kpi,
        "oneResult": one_result(kpi),
        "currency": currency or "",
    }
    context = {
        "when": when + f", {horizon.period:%H:%M}" * (horizon.epoch_hours == 1),
        "headline": headline(plan),
        "lede": lede(plan),
        "figures": key_figures(plan, prospects, course, curves),
        "budget": f"{money_in(currency)(plan.request.budget)} from {horizon.start} to {plan.request.end}",
        "warnings": plan.warnings,
        "rows": rows[:_FIRST_ROWS],
        "row_count": len(rows),
        "has_bids": bool(plan.nodes["bid"].notna().any()),
        "has_curves": curves is not None,
        "step": account.panel.report.step,
        "kpi": kpi,
        "outline": recognized(account, current.status, current.bid_unit),
        "provenance": how_much_measured(prospects.response.table, kpi) if prospects else "",
        "observational": OBSERVATIONAL,
        "version": __version__,
        "style": (_HERE / "static" / "plan.css").read_text("utf-8"),
    }
    body = page_templates(_HERE / "templates").get_template("plan.html").render(context)
    return _PAGE % (body.encode(), script_json(data).encode(), (_HERE / "static" / "plan.js").read_bytes())
