// Plotly's own slider takes no keys, so a range input steps through its frames instead.
function startSlider(box) {
  const figure = JSON.parse(box.querySelector("script").textContent);
  const { sliders, title, meta, height, ...axes } = figure.layout;
  const [picture, input] = [box.querySelector(".slider-picture"), box.querySelector("input")];
  const legend = { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 12 } };
  const layout = { ...axes, legend, margin: { l: 50, r: 10, t: 10, b: 45 } };
  // The notebook's figure leaves room for the title and the slider that are dropped here.
  layout.height = height - 180;

  function show() {
    const step = sliders[0].steps[input.value];
    const { x, y } = step.args[0];
    const traces = figure.data.map((trace, n) => ({ ...trace, x: x[n], y: y[n], cliponaxis: false }));
    Plotly.react(picture, traces, structuredClone(layout), { ...figure.config, typesetMath: false });
    input.setAttribute("aria-valuetext", step.label);
    box.querySelector("label b").textContent = step.label;
    box.querySelector("output").textContent = meta.readings[input.value];
  }

  // Plotly's own resizing can leave the legend over the curves, so a new width starts afresh.
  function fit() {
    if (picture.clientWidth && picture.clientWidth !== layout.width) {
      layout.width = picture.clientWidth;
      Plotly.purge(picture);
      show();
    }
  }

  picture.style.height = `${layout.height}px`;
  input.addEventListener("input", show);
  new ResizeObserver(fit).observe(picture);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("div.slider").forEach(startSlider);
});
