// Saves the figure above a pressed `.save-figure` button, with the Plotly that drew it.
if (!window.savesFigures) {
  window.savesFigures = true;
  document.addEventListener("click", (event) => {
    const button = event.target.closest(".save-figure button");
    const plot = button?.closest("[class*='st-key-figure-']").querySelector(".js-plotly-plot");
    if (!plot) return;
    const { format, name, template } = { ...button.parentElement.dataset, ...button.dataset };
    // WebGL points would be a bitmap inside the SVG, and a dark page's colours would not print.
    const data = plot.data.map((trace) => ({
      ...trace,
      type: trace.type === "scattergl" ? "scatter" : trace.type,
      selectedpoints: null,
    }));
    const layout = { ...plot.layout, template: JSON.parse(template), selections: [] };
    window.Plotly.downloadImage(
      { data, layout },
      {
        format,
        filename: name,
        width: plot.layout.width,
        height: plot.layout.height,
        scale: format === "png" ? 3 : 1,
      },
    );
  });
}
