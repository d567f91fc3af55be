// Time axes count minutes since 1970 UTC, so a day of 25 hours is 25 hours wide. A `clock` lists
// [from which minute, offset from UTC], and gives the labels.
const DAY = 1440;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const TICK_MONTHS = [1, 2, 3, 6, 12, 24, 60];

const offsetAt = (clock, minute) => (clock.findLast(([from]) => from <= minute) ?? clock[0])[1];
const wallTime = (clock, minute) => new Date((minute + offsetAt(clock, minute)) * 60000);
const hhmm = (date) => date.toISOString().slice(11, 16);

function timeLabel(clock, minute) {
  if (minute === null) return "";
  const wall = wallTime(clock, minute), offset = offsetAt(clock, minute);
  const zone = ` (UTC${offset < 0 ? "-" : "+"}${hhmm(new Date(Math.abs(offset) * 60000))})`;
  return `${wall.toISOString().slice(0, 10)} ${hhmm(wall)}${clock.length > 1 ? zone : ""}`;
}

// The instants at which the local clock shows a multiple of `step`. Weeks begin on Monday.
function marks(clock, from, to, step) {
  const found = [], monday = 4 * DAY;
  for (const offset of new Set(clock.map(([, each]) => each))) {
    const first = Math.ceil((from + offset - monday) / step) * step + monday - offset;
    for (let at = first; at <= to; at += step) if (offsetAt(clock, at) === offset) found.push(at);
  }
  return found.sort((a, b) => a - b).filter((at, i) => i === 0 || at - found[i - 1] > step / 2);
}

function timeTicks(clock, [from, to], width) {
  const least = (to - from) / Math.max(2, Math.floor(width / 64));
  const step = TICK_MINUTES.find((minutes) => minutes >= least);
  const months = TICK_MONTHS.find((count) => count * 31 * DAY >= least) ?? 120;
  const opensMonths = (wall) => wall.getUTCDate() === 1 && (wall.getUTCFullYear() * 12 + wall.getUTCMonth()) % months === 0;
  const tickvals = marks(clock, from, to, step ?? DAY).filter((at) => step || opensMonths(wallTime(clock, at)));
  let before;
  const ticktext = tickvals.map((at) => {
    const wall = wallTime(clock, at), month = MONTHS[wall.getUTCMonth()], date = `${wall.getUTCDate()} ${month}`;
    const [upper, lower] = step < DAY ? [hhmm(wall), date] : [step ? date : month, wall.getUTCFullYear()];
    const label = lower === before ? upper : `${upper}<br>${lower}`;
    before = lower;
    return label;
  });
  return { tickmode: "array", tickvals, ticktext, tickangle: 0 };
}
