// Uses the page as a reader would, and leaves what it saw in the title for test_browser.py.

const seen = { faults: [] };
addEventListener("error", (event) => seen.faults.push(event.message));
addEventListener("unhandledrejection", (event) => seen.faults.push(String(event.reason)));
addEventListener("securitypolicyviolation", (event) => seen.faults.push(`request for ${event.blockedURI}`));

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const texts = (selector, root) => all(selector, root).map((node) => node.textContent);
const lineColours = (plot) => plot.data.filter((trace) => trace.line).map((trace) => trace.line.color);

async function drawn() {
  do await new Promise((resolve) => setTimeout(resolve, 20));
  while (document.body.dataset.state !== "drawn");
}

async function probe() {
  await drawn();
  const picker = document.querySelector("#toolbar select");
  picker.selectedIndex = 2;
  picker.dispatchEvent(new Event("change"));
  await drawn();
  seen.cases = all(".case").filter((table) => table.offsetHeight).map((table) => table.id);

  const plots = all(".js-plotly-plot");
  const [grid, clicks] = plots;
  seen.plots = plots.length;
  seen.untitledPlots = plots.filter((plot) => !plot.querySelector(".xtitle")).length;
  seen.overflow = document.documentElement.scrollWidth - innerWidth;
  seen.ticks = texts(".ytick text", grid);
  Plotly.Fx.hover(clicks, { xval: 5 });
  await drawn();
  seen.hover = texts(".hoverlayer text", clicks).join("\n");
  seen.linksInPlots = all(".js-plotly-plot a").length;

  seen.colours = lineColours(clicks);
  const chip = document.querySelector("#legend button");
  seen.hiddenColour = chip.querySelector("path").style.stroke;
  chip.click();
  await drawn();
  seen.coloursAfterHiding = lineColours(clicks);
}

addEventListener("load", () =>
  probe()
    .catch((error) => seen.faults.push(String(error)))
    .finally(() => (document.title = JSON.stringify(seen))),
);
