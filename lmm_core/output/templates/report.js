"use strict";

const MORE_ROWS = 100;
// SVG prints well and needs no graphics card, but past this many points it is too slow.
const MOST_SVG_POINTS = 25000;

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

function makeSearchable(box, rows) {
  const [body, count, more, search] = ["tbody", ".count", "button", "input"].map((part) =>
    box.querySelector(part),
  );
  const kinds = [...box.querySelectorAll("th")].map((heading) => heading.className);
  const firstRows = body.rows.length;
  let limit = firstRows;
  function show() {
    const wanted = search.value.trim().toLowerCase();
    const matches = (cell, k) => kinds[k] === "text" && cell.toLowerCase().includes(wanted);
    const found = rows.filter((row) => row.some(matches));
    body.replaceChildren();
    for (const row of found.slice(0, limit)) {
      const line = body.insertRow();
      row.forEach((cell, k) =>
        Object.assign(line.insertCell(), { textContent: cell, className: kinds[k] }),
      );
    }
    const [shown, total] = [body.rows.length, found.length].map((n) => n.toLocaleString("en"));
    count.textContent = `${shown} of ${total} ${wanted ? "matching " : ""}rows`;
    more.hidden = found.length <= limit;
  }
  more.onclick = () => ((limit += MORE_ROWS), show());
  search.oninput = () => ((limit = firstRows), show());
  more.hidden = search.hidden = false;
}

async function draw(box, { data, layout }) {
  const points = data.reduce((sum, trace) => sum + (trace.text?.length ?? 0), 0);
  if (points <= MOST_SVG_POINTS || !document.createElement("canvas").getContext("webgl")) {
    for (const trace of data) if (trace.type === "scattergl") trace.type = "scatter";
  }
  await Plotly.newPlot(box, data, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: box.dataset.figure },
  });
}

async function start() {
  const { figures, tables } = JSON.parse(await unpack("packed-data"));
  for (const box of document.querySelectorAll("[data-table]")) {
    if (box.dataset.table in tables) makeSearchable(box, tables[box.dataset.table]);
  }
  const library = document.createElement("script");
  library.textContent = await unpack("packed-plotly");
  document.head.append(library);
  for (const box of document.querySelectorAll("[data-figure]")) {
    await draw(box, figures[box.dataset.figure]);
    await new Promise((resume) => setTimeout(resume)); // let the reader scroll meanwhile
  }
  document.body.dataset.drawn = "true";
}

start().catch((error) => {
  for (const box of document.querySelectorAll("[data-figure]:empty")) {
    box.style.height = "auto";
    box.textContent = `This browser could not draw the figure (${error.message}). Try a newer one.`;
  }
});
