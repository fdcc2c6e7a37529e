import { OURS } from './contest.js';
import { figure } from './report.js';

const [PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, COLUMNS] = [540, 235, 225, 20, 2];

export interface Panel {
  title: string;
  times: { name: string; seconds: number }[];
}

function panel({ title, times }: Panel): { svg: string; height: number } {
  const rows = times.toSorted((a, b) => a.seconds - b.seconds);
  const bars = rows.map(({ name, seconds }, index) => {
    const y = 30 + index * ROW_HEIGHT;
    const length = (BAR_WIDTH * seconds) / rows.at(-1)!.seconds;
    const colour = name === OURS ? '#0b7a75' : '#9aa5b1';
    return `<text x="${LABEL_WIDTH - 8}" y="${y + 12}" text-anchor="end">${name}</text>
<rect x="${LABEL_WIDTH}" y="${y}" width="${length.toFixed(1)}" height="15" rx="2" fill="${colour}"/>
<text x="${(LABEL_WIDTH + length + 6).toFixed(1)}" y="${y + 12}">${figure(seconds)} s</text>`;
  });
  const heading = `<text x="16" y="18" font-weight="bold" font-size="14">${title}</text>`;
  return { svg: [heading, ...bars].join('\n'), height: 48 + rows.length * ROW_HEIGHT };
}

/** Bars are as long as the time. */
export function drawChart(panels: readonly Panel[]): string {
  const bottoms = Array.from({ length: COLUMNS }, () => 36);
  const groups = panels.map(panel).map(({ svg, height }) => {
    const column = bottoms.indexOf(Math.min(...bottoms));
    const top = bottoms[column]!;
    bottoms[column] = top + height;
    return `<g transform="translate(${column * PANEL_WIDTH} ${top})">\n${svg}\n</g>`;
  });
  const [width, height] = [COLUMNS * PANEL_WIDTH, Math.max(...bottoms)];
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="12" fill="#1f2933">
<rect width="${width}" height="${height}" fill="#fff"/>
<text x="16" y="22" fill="#616e7c">Median time of the whole process. Shorter is faster.</text>
${groups.join('\n')}
</svg>
`;
}
