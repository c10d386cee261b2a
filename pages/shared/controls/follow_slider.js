// Streamlit tells the server of a slider only when it is let go. Until then, this moves the figures
// by the value that the slider announces to screen readers.
export default function ({ data: { key, frames } }) {
  const SLIDER = `.st-key-${key} [aria-valuetext]`;
  let waiting = 0;
  function follow() {
    const a = document.querySelector(SLIDER)?.getAttribute("aria-valuetext");
    for (const [name, frame] of Object.entries(frames[a] ?? {})) {
      const plot = document.querySelector(`.st-key-figure-${name} .js-plotly-plot`);
      if (plot?.data) applyFrame(plot, frame);
    }
  }
  const observer = new MutationObserver((changes) => {
    if (!changes.some(({ target }) => target.matches(SLIDER))) return;
    cancelAnimationFrame(waiting);
    waiting = requestAnimationFrame(follow);
  });
  observer.observe(document.body, { subtree: true, attributeFilter: ["aria-valuetext"] });
  return () => (observer.disconnect(), cancelAnimationFrame(waiting));
}
