// A case's results on each DSP.

function dspSection(section, { dsps, words, algorithms }) {
  const dots = (title, measure, xTitle) => ({
    title,
    draw: (plot) =>
      drawDots(plot, { labels: dsps.names, details: dsps.terms, series: seriesOf(algorithms, dsps[measure]), xTitle }),
  });
  section.append(heading("By DSP"));
  const drawAll = addCharts(section, [
    dots(capitalized(words.results), "results", `${capitalized(words.results)} per campaign`),
    dots("Share of spend", "spend_share_pct", "% of all spend"),
    dots(words.cost, "cost_per_result", capitalized(words.cost_unit)),
  ]);
  section.append(note("Spend includes fees. Whiskers are 95% intervals. The figures are in dsps.csv."));
  return drawAll;
}
