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

// Figures in view follow at once. The others wait for a pause, so that they slow no drag.
let nextPaint, nextPause;
function followFrames(frames, plotOf) {
  stopFollowing();
  const apply = (inView) => {
    for (const [name, frame] of Object.entries(frames)) {
      const plot = plotOf(name);
      if (!plot?.data) continue;
      const { top, bottom } = plot.getBoundingClientRect();
      if ((bottom > 0 && top < window.innerHeight) === inView) applyFrame(plot, frame);
    }
  };
  nextPaint = requestAnimationFrame(() => {
    apply(true);
    nextPause = setTimeout(() => apply(false), 300);
  });
}

function stopFollowing() {
  cancelAnimationFrame(nextPaint);
  clearTimeout(nextPause);
}
