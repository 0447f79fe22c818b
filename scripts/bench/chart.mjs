// A bar chart of fences executed, relative to the floor.
const [LEFT, TOP, SCALE, BAR, GAP] = [70, 62, 330, 13, 14];

/** `series` is [{ label, colour }]; `groups` is [{ name, values }], with a ratio for each series. */
export function drawChart(title, series, groups) {
  const groupHeight = series.length * BAR + GAP;
  const bottom = TOP + groups.length * groupHeight;
  const width = Math.ceil(LEFT + SCALE * Math.max(1.6, ...groups.flatMap(({ values }) => values)) + 50);
  const legend = series.map(
    ({ label, colour }, index) =>
      `<rect x="${LEFT + index * 145}" y="34" width="10" height="10" fill="${colour}"/><text x="${LEFT + index * 145 + 14}" y="43">${label}</text>`,
  );
  const bars = groups.flatMap(({ name, values }, group) => {
    const top = TOP + group * groupHeight;
    return [
      `<text x="${LEFT - 8}" y="${top + (series.length * BAR) / 2 + 4}" text-anchor="end">${name}</text>`,
      ...values.map(
        (value, index) =>
          `<rect x="${LEFT}" y="${top + index * BAR}" width="${(value * SCALE).toFixed(1)}" height="${BAR - 2}" fill="${series[index].colour}"/>` +
          `<text x="${(LEFT + Math.max(value, 1) * SCALE + 5).toFixed(1)}" y="${top + index * BAR + 10}">${value.toFixed(3)}</text>`,
      ),
    ];
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom + 20}" font-family="sans-serif" font-size="11">\n${[
    '<rect width="100%" height="100%" fill="white"/>',
    `<text x="${LEFT}" y="20" font-size="14">${title}</text>`,
    ...legend,
    ...bars,
    `<path d="M${LEFT + SCALE} ${TOP - 6}V${bottom - 6}" stroke="black" stroke-dasharray="3"/><text x="${LEFT + SCALE}" y="${bottom + 8}" text-anchor="middle">floor</text>`,
  ].join('\n')}\n</svg>\n`;
}
