(() => {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  /** The luminance of these colours, each painted over the last. */
  const luminance = (colours) => {
    for (const colour of colours) {
      canvas.fillStyle = colour;
      canvas.fillRect(0, 0, 1, 1);
    }
    const linear = (it) => (it <= 10 ? it / 3294 : ((it / 255 + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data].map(linear);
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (it) => (it ? [...behind(it.parentElement), getComputedStyle(it).backgroundColor] : []);
  const contrast = (it) => {
    const [a, b] = [luminance(behind(it)), luminance([getComputedStyle(it).color])];
    return [(Math.max(a, b) + 0.05) / (Math.min(a, b) + 0.05), it.outerHTML.slice(0, 200)];
  };
  const hasText = (it) => [...it.childNodes].some((node) => node instanceof Text && node.data.trim());
  const [least, worst] = [...document.querySelectorAll("body *")].filter(hasText).map(contrast).sort((a, b) => a[0] - b[0])[0];
  const page = document.documentElement;
  return { overflow: page.scrollWidth - page.clientWidth, isDark: luminance(behind(document.body)) < 0.5, contrast: least, worst };
})();
