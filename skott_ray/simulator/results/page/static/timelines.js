// A case over the campaign and over the day. Each function fills a section, and returns what draws its charts.

function timeAxis({ x, unit }) {
  return axis(`${capitalized(unit)} of the campaign`, {
    showgrid: false,
    zeroline: false,
    hoverformat: ",.5~r",
    unifiedhovertitle: { text: `${capitalized(unit)} %{x}` },
    ...(x.at(-1) <= 6 && { dtick: 1 }),
  });
}

const pointLength = ({ unit, unitsPerPoint }) => `${unitsPerPoint} ${unit}${unitsPerPoint > 1 ? "s" : ""}`;

function bandNote({ repetitions, curveRepetitions }) {
  if (repetitions === 1) return "Lines are one repetition, so they have no bands.";
  const which = curveRepetitions < repetitions ? "the first " : "";
  return `Lines are means over ${which}${whole(curveRepetitions)} repetitions, and bands are 95% intervals.`;
}

function campaignSection(section, plots) {
  const { words, timelines } = plots;
  let timeline = timelines[0];
  const lines = (title, remark, measure, yTitle, options = {}) => ({
    title,
    remark,
    draw: (plot) =>
      drawLines(plot, {
        x: timeline.x,
        series: seriesOf(plots.algorithms, timeline[measure]),
        xaxis: timeAxis(timeline),
        target: measure === "spend" && timeline.target,
        yTitle,
        ...options,
      }),
  });
  const Results = capitalized(words.results);
  const charts = [
    lines(`Cumulative ${words.results}`, "Higher is better", "cumulative_results", `${Results} so far`),
    lines("Spend against the profile", "The dotted line is the profile", "spend", `Currency per ${timeline.epoch}`),
    lines(`Cumulative ${words.cost}`, "Lower is better", "cumulative_cost", capitalized(words.cost_unit)),
    lines(`${Results} per ${timeline.epoch}`, "Higher is better", "results", `${Results} per ${timeline.epoch}`),
    lines("Pacing", "Below zero, spend is behind", "spend_ahead", "Currency ahead of the profile", {
      canBeNegative: true,
    }),
    lines("KL divergence of the split", "0 is even, 1 is all on one object", "kld", "Share of its greatest value"),
  ];
  const pick = (index) => {
    timeline = timelines[index];
    drawAll();
  };
  const averaging =
    timeline.isAveraged &&
    `Where a point covers ${pointLength(timeline)}, a rate and its band are means over that time; ` +
      `every ${timeline.epoch} is in curves.parquet.`;
  section.append(
    heading("Over the campaign", timelines.length > 1 && chooser("A point is", timelines.map(pointLength), 0, pick)),
  );
  const drawAll = addCharts(section, charts);
  section.append(note(bandNote(plots), averaging));
  return drawAll;
}

function daySection(section, { day, words, algorithms }) {
  section.append(heading("By hour of the day"));
  if (!day) {
    section.append(note("There are no hours to compare: decisions are daily, or the campaign has one epoch."));
    return () => {};
  }
  const lines = (title, measure, yTitle, target) => ({
    title,
    draw: (plot) => {
      const xaxis = axis("Hour of the day", { showgrid: false, zeroline: false, dtick: day.x.length > 8 ? 3 : 1 });
      return drawLines(plot, { x: day.x, series: seriesOf(algorithms, day[measure]), xaxis, yTitle, target });
    },
  });
  const drawAll = addCharts(section, [
    lines(capitalized(words.results), "results", `${capitalized(words.results)} per hour`),
    lines("Spend against the profile", "spend", "Currency per hour", day.target),
    lines(words.cost, "cost", capitalized(words.cost_unit)),
  ]);
  section.append(note("Means over the campaign's days. A band is the mean of those days' 95% intervals."));
  return drawAll;
}
