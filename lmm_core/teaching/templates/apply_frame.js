// Moves a drawn Plotly figure to a `Frame` of lmm_core.figures.lesson, in one redraw.
function applyFrame(plot, { traces, layout }) {
  const positions = Object.keys(traces).map(Number);
  const changes = {};
  positions.forEach((position, at) => {
    for (const [name, value] of Object.entries(traces[position])) {
      // Plotly takes one value for each trace, and leaves a trace alone for `undefined`.
      (changes[name] ??= positions.map(() => undefined))[at] = value;
    }
  });
  return window.Plotly.update(plot, changes, { ...layout }, positions);
}
