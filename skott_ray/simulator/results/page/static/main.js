// Choosing a case, and keeping the plots in step with it and with the legend.

const byId = (id) => document.getElementById(id);
const caseTables = [...document.querySelectorAll(".case")];
const caseLinks = [...document.querySelectorAll("#cases a")];
let drawGrid = () => {};
let caseDrawers = [];

/** `data-state` on the body tells whoever drives the page when the plots are done. */
async function drawAll(drawers) {
  document.body.dataset.state = "drawing";
  await Promise.all(drawers.map((drawSection) => drawSection()));
  document.body.dataset.state = "drawn";
}

function missingPlotsNote(plots) {
  const reason = plots ? "A sweep records curves only for its first cases." : "The page has no room for its plots.";
  return note(`This case has no plots over time. ${reason} To see them, run a sweep of this case alone.`);
}

function showCase(index) {
  caseTables.forEach((table, own) => (table.hidden = own !== index));
  caseLinks.forEach((link, own) => link.closest("tr").classList.toggle("picked", own === index));
  if (caseLinks.length) byId("toolbar").querySelector("select").selectedIndex = index;

  const holder = byId("plots");
  holder.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  holder.replaceChildren();
  const plots = readData(caseTables[index].id.replace("case", "plots"));
  const sections = plots?.timelines ? [campaignSection, objectsSection, daySection] : [];
  if (!sections.length) holder.append(element("section", {}, missingPlotsNote(plots)));
  if (plots?.competition) sections.unshift(competitionSection);
  if (plots?.dsps) sections.push(dspSection);
  caseDrawers = sections.map((fill) => fill(holder.appendChild(element("section", {})), plots));
}

const linkedCase = () => caseTables.findIndex((table) => `#${table.id}` === location.hash);

function pickCase(index) {
  showCase(index);
  drawAll(caseDrawers);
}

function setUpCases() {
  const labels = caseLinks.map((link) => link.textContent);
  byId("toolbar").append(
    chooser("Case", labels, 0, (index) => {
      history.replaceState(null, "", `#${caseTables[index].id}`);
      pickCase(index);
      if (caseTables[index].getBoundingClientRect().top > innerHeight / 2) caseTables[index].scrollIntoView();
    }),
  );
  document.body.dataset.picking = "";
  addEventListener("hashchange", () => {
    if (linkedCase() < 0) return;
    pickCase(linkedCase());
    caseTables[linkedCase()].scrollIntoView();
  });
}

byId("toolbar").hidden = false;
fillLegend(byId("legend"), () => drawAll([drawGrid, ...caseDrawers]));
if (sweep.grid) {
  byId("grid").hidden = false;
  drawGrid = gridSection(byId("grid"), sweep.grid);
  setUpCases();
}
showCase(Math.max(0, linkedCase()));
drawAll([drawGrid, ...caseDrawers]);
