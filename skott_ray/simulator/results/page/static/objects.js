// Each media object's budget share and bid in one run. The lines keep their algorithm's colour; one stands out.

function objectsSection(section, { objects, algorithms, best, mediaObjects }) {
  if (!objects) {
    section.append(heading("Media objects in one run"), note("This run is too long to plot. It is in objects.parquet."));
    return () => {};
  }
  let algorithm = algorithms.indexOf(best);
  const lastShares = objects.share_pct[algorithm].map((shares) => shares.at(-1));
  let picked = Math.max(0, lastShares.indexOf(Math.max(...lastShares)));

  const lines = (title, measure, yTitle) => ({
    title,
    draw: async (plot) => {
      const look = looks.get(algorithms[algorithm]);
      const traces = objects[measure][algorithm].map((values, index) => ({
        ...lineOf(look, objects.x, values, index === picked ? 3.5 : 1.3),
        opacity: index === picked ? 1 : 0.5,
        text: values.map(formatted),
        hovertemplate: `${literal(objects.names[index])}<br>${objects.unit} %{x}: <b>%{text}</b><extra></extra>`,
      }));
      const yaxis = axis(yTitle, { rangemode: "tozero" });
      await draw(plot, traces, { height: 300, hovermode: "closest", xaxis: timeAxis(objects), yaxis });
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", ({ points }) => pickObject(points[0].curveNumber));
    },
  });
  const chips = objects.names.map((name, index) => chip(name, index === picked, () => pickObject(index)));
  const pickObject = (index) => {
    picked = index;
    chips.forEach((button, own) => button.setAttribute("aria-pressed", own === picked));
    drawAll();
  };
  const pickAlgorithm = (index) => {
    algorithm = index;
    drawAll();
  };

  const names = algorithms.map((id) => looks.get(id).name);
  section.append(
    heading("Media objects in one run", chooser("Algorithm", names, algorithm, pickAlgorithm)),
    element("div", { class: "chips objects" }, element("small", {}, "Highlight"), ...chips),
  );
  const charts = [
    lines("Budget share", "share_pct", `% of the ${objects.epoch}'s budget`),
    lines("Bid", "bid", "CPM (currency per 1,000 impressions)"),
  ];
  const drawAll = addCharts(section, charts, "wide");
  section.append(
    note(
      "A line is one media object in the first repetition.",
      chips.length < mediaObjects && `Only the first ${chips.length} of ${whole(mediaObjects)} objects are recorded.`,
      objects.isAveraged && `A point is the mean over ${pointLength(objects)}; every ${objects.epoch} is in objects.parquet.`,
    ),
  );
  return drawAll;
}
