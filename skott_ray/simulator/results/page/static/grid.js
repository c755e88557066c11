// Results along each grid key: lines for numbers, and rows of dots for anything else.

// Numbers that span this ratio or more get a logarithmic axis.
const LOG_RATIO = 30;
const MOST_LABELLED_NUMBERS = 8;

function gridMeasures({ words, keys }) {
  const Results = capitalized(words.results);
  return [
    ["ceiling_pct", "Share of the ceiling", "% of the ceiling"],
    ["results_pct", `${Results} against the baseline`, `% of the baseline's ${words.results}`],
    ["results", Results, `${Results} per campaign`],
    ["cost_per_result", words.cost, words.cost_unit],
    ["spent_pct", "Budget spent", "% of the budget"],
  ]
    .filter(([column]) => column in keys[0].measures)
    .map(([column, name, unit]) => ({ column, name, unit: capitalized(unit) }));
}

function drawAlong(plot, { key, numbers, labels }, series, unit) {
  if (!numbers) return drawDots(plot, { labels, series, xTitle: unit });
  const xaxis = axis(clipped(key, 44), {
    type: numbers[0] > 0 && numbers.at(-1) >= LOG_RATIO * numbers[0] ? "log" : "linear",
    showgrid: false,
    zeroline: false,
    ...(numbers.length <= MOST_LABELLED_NUMBERS && { tickvals: numbers, ticktext: labels }),
  });
  return drawLines(plot, { x: numbers, series, xaxis, yTitle: unit });
}

function gridSection(section, grid) {
  const measures = gridMeasures(grid);
  let measure = measures[0];
  const charts = grid.keys.map((along) => ({
    title: along.key,
    remark: [
      along.isPooled ? "Means over the other keys, with the worst and best case." : "With 95% intervals, given more than one repetition.",
      along.labels.length < along.allValues &&
        `Shows ${along.labels.length} of ${whole(along.allValues)} values; all are in summary.csv.`,
    ]
      .filter(Boolean)
      .join(" "),
    draw: (plot) => drawAlong(plot, along, seriesOf(grid.algorithms, along.measures[measure.column]), measure.unit),
  }));
  const pick = (index) => {
    measure = measures[index];
    drawAll();
  };
  const names = measures.map(({ name }) => name);
  section.append(heading("Along the grid", chooser("Show", names, 0, pick)));
  const drawAll = addCharts(section, charts, "wide");
  return drawAll;
}
