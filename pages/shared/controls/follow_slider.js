// Streamlit tells the server of a slider only when it is let go. Until then, this moves the figures
// by the value that the slider announces to screen readers.
export default function ({ data: { key, frames } }) {
  const plotOf = (name) => document.querySelector(`.st-key-figure-${name} .js-plotly-plot`);
  const observer = new MutationObserver((changes) => {
    // Only the user's own moves. A link may change the design too, which these frames predate.
    const slider = document.activeElement;
    if (slider?.closest(`.st-key-${key}`) && changes.some(({ target }) => target === slider)) {
      followFrames(frames[slider.getAttribute("aria-valuetext")] ?? {}, plotOf);
    }
  });
  observer.observe(document.body, { subtree: true, attributeFilter: ["aria-valuetext"] });
  return () => (observer.disconnect(), stopFollowing());
}
