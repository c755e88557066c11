// A case among competitors: who won what, and how prices moved, beside one of our algorithms at a time.

function advertiserTable([headings, ...rows]) {
  const cell = (text, column) => {
    if (column === 0) return element("th", { scope: "row" }, element("bdi", {}, text));
    if (column === 1) return element("td", { class: "text" }, element("bdi", {}, text));
    const [value, interval] = text.split(" ");
    return element("td", {}, `${value} `, element("small", {}, interval));
  };
  const head = headings.map((text, column) => element("th", column === 1 ? { class: "text" } : {}, text));
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...head)),
    element("tbody", {}, ...rows.map((cells) => element("tr", {}, ...cells.map(cell)))),
  );
}

function competitionSection(section, { competition, algorithms, best, mediaObjects }) {
  const { tables, objects } = competition;
  let algorithm = algorithms.indexOf(best);
  const table = element("div", { class: "table", tabindex: 0 });
  const series = (measure) =>
    competition[measure][algorithm].map(([values, below], group) => {
      return { look: competition.looks[group], values, below, above: below };
    });
  const lines = (title, remark, measure, yTitle) => ({
    title,
    remark,
    draw: (plot) => drawLines(plot, { x: competition.x, series: series(measure), xaxis: timeAxis(competition), yTitle }),
  });
  const charts = [
    lines("Prices paid", "Fees included", "cpm", "CPM (currency per 1,000 impressions)"),
    lines("Who won, over time", "Of all that these advertisers won", "share", "% of impressions"),
    {
      title: "Who won each media object",
      remark: objects?.length < mediaObjects && `The first ${objects.length} of ${whole(mediaObjects)}`,
      draw: (plot) => drawDots(plot, { labels: objects, series: series("wins"), xTitle: "% of its impressions" }),
    },
  ];
  const pick = (index) => {
    algorithm = index;
    drawAll();
  };

  const names = algorithms.map((id) => looks.get(id).name);
  section.append(heading("Among competitors", chooser("When we run", names, algorithm, pick)), table);
  let drawCharts = () => {};
  if (competition.x) {
    section.append(element("div", { class: "chips objects" }, ...competition.looks.map(swatch)));
    drawCharts = addCharts(section, charts);
  }
  const listed = tables[0].length - 1;
  section.append(
    note(
      "Each advertiser sees only its own reports. A line or a dot is all the advertisers of one table of the spec.",
      listed < competition.allAdvertisers && `The table has the first ${listed} of ${whole(competition.allAdvertisers)}.`,
      competition.looks.length < competition.allGroups && `The plots have the first ${competition.looks.length} groups.`,
      "The figures are in advertisers.csv, prices-paid.csv and wins.csv.",
    ),
  );
  const drawAll = () => {
    table.replaceChildren(advertiserTable(tables[algorithm]));
    return drawCharts();
  };
  return drawAll;
}
