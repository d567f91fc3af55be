// Draws every chart from the JSON beside it. The body's `data-charts` is "drawn" once all are.
const PRINT_WIDTH = 680;
const CONFIG = { displayModeBar: false, showTips: false };
const template = JSON.parse(document.getElementById("plot-style").textContent);

async function unpackPlotly() {
  const bytes = Uint8Array.from(atob(document.getElementById("plotly").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const script = document.createElement("script");
  script.textContent = await new Response(stream).text();
  document.head.append(script);
}

function addTimes(view, width) {
  let from = Infinity, to = -Infinity;
  for (const trace of view.data) {
    const labels = trace.x.map((minute) => timeLabel(view.clock, minute));
    trace.hovertext = trace.z ? trace.z.map(() => labels) : labels;
    for (const at of trace.x) if (at !== null) [from, to] = [Math.min(from, at), Math.max(to, at)];
  }
  const axis = view.layout.xaxis;
  axis.range ??= from < to ? [from, to] : [from - 30, to + 30];
  Object.assign(axis, timeTicks(view.clock, axis.range, width), { zeroline: false });
}

// Long names would leave no room for the plot. Hover labels keep them whole.
function shortenNames(view, width) {
  const axis = view.layout.yaxis, most = Math.max(14, Math.floor(width / 28));
  if (axis.type !== "category" || axis.tickvals) return;
  const names = [...new Set(axis.categoryarray ?? view.data.flatMap((trace) => trace.y))];
  const letters = names.map((name) => String(name).match(/&#?\w+;|./gsu) ?? []);
  if (letters.every((each) => each.length <= most)) return;
  const every = Math.ceil((names.length * 13) / (view.layout.height - 60));
  const kept = (_, index) => index % every === 0;
  const short = (each) => (each.length > most ? [...each.slice(0, most - 6), "…", ...each.slice(-5)] : each).join("");
  Object.assign(axis, { tickmode: "array", tickvals: names.map((_, i) => i).filter(kept), ticktext: letters.map(short).filter(kept) });
  for (const trace of view.data) {
    if (trace.z || trace.yaxis || !trace.hovertemplate) continue;
    trace.customdata = trace.y;
    trace.hovertemplate = trace.hovertemplate.replace("%{y}", "%{customdata}");
  }
}

function chart(figure) {
  const plot = figure.querySelector(".plot"), select = figure.querySelector("select");
  const views = JSON.parse(figure.querySelector("script").textContent);
  const chosen = () => views[select?.selectedIndex ?? 0];
  plot.style.minHeight = `${chosen().layout.height}px`;

  function draw(width = plot.clientWidth) {
    const view = structuredClone(chosen());
    plot.style.minHeight = "";
    if (view.clock) addTimes(view, width - 140);
    shortenNames(view, width);
    const drawn = Plotly.newPlot(plot, view.data, { ...view.layout, template, width }, CONFIG);
    plot.on("plotly_relayout", (change) => {
      if (!view.clock || "xaxis.tickvals" in change) return;
      const ticks = timeTicks(view.clock, plot.layout.xaxis.range, width - 140);
      Plotly.relayout(plot, { "xaxis.tickvals": ticks.tickvals, "xaxis.ticktext": ticks.ticktext });
    });
    return drawn;
  }

  select?.addEventListener("change", () => draw());
  figure.querySelector("button").addEventListener("click", () => {
    const name = `${figure.querySelector("h3").textContent} ${select?.value ?? ""}`;
    const filename = name.toLowerCase().match(/[\p{L}\p{N}]+/gu)?.join("-") ?? "chart";
    Plotly.downloadImage(plot, { format: "svg", filename, width: plot.layout.width, height: plot.layout.height });
  });
  return draw;
}

async function drawCharts() {
  const charts = [...document.querySelectorAll("figure.chart")].map(chart);
  await unpackPlotly();
  for (const draw of charts) {
    await draw();
    await new Promise((resume) => setTimeout(resume));  // the reader can scroll meanwhile
  }
  let width = document.body.clientWidth, waiting;
  const redraw = (to) => charts.forEach((draw) => draw(to));
  addEventListener("resize", () => {
    clearTimeout(waiting);
    waiting = setTimeout(() => {
      if (width !== document.body.clientWidth) redraw();
      width = document.body.clientWidth;
    }, 150);
  });
  addEventListener("beforeprint", () => redraw(PRINT_WIDTH));
  addEventListener("afterprint", () => redraw());
}

drawCharts().then(
  () => (document.body.dataset.charts = "drawn"),
  (error) => {
    document.body.dataset.charts = "failed";
    document.querySelector("header").append(`This browser could not draw the charts: ${error}`);
    console.error(error);
  },
);
