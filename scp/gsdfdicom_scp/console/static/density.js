// The densitometer. The server gives the film's own density at each pixel of the preview.

const NO_DENSITY = 0xffff;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const COARSE_STEPS = 100;

let loaded = {}; // for one film at a time

function densitiesOf(sheet) {
  if (loaded.sheet !== sheet) {
    const words = fetch(location.origin + sheet.dataset.densities).then(async (response) => {
      if (!response.ok) throw new Error(response.statusText);
      return new DataView(await response.arrayBuffer());
    });
    loaded = { sheet, words };
    words.catch(() => setTimeout(() => { if (loaded.words === words) loaded = {}; }, 2000));
  }
  return loaded.words;
}

for (const sheet of document.querySelectorAll("[data-densities]")) {
  const image = sheet.querySelector("img");
  const probe = sheet.querySelector(".probe");
  const output = sheet.closest("figure").querySelector("output");
  let place = [0.5, 0.5]; // fractions of the sheet

  async function measure(wanted, isMarked) {
    const size = [image.naturalWidth, image.naturalHeight];
    if (!size[0]) return;
    const pixel = wanted.map((f, i) => Math.min(Math.max(Math.floor(f * size[i]), 0), size[i] - 1));
    const here = (place = pixel.map((at, i) => (at + 0.5) / size[i]));
    [probe.style.left, probe.style.top] = here.map((fraction) => `${100 * fraction}%`);
    probe.hidden = !isMarked;
    let reading = "No reading from the server";
    try {
      const words = await densitiesOf(sheet);
      const value = words.getUint16(2 * (pixel[1] * size[0] + pixel[0]), true);
      reading = value === NO_DENSITY ? "Colour, so no density," : `${(value / 1000).toFixed(3)} OD`;
    } catch {
      // It is asked again at the next move.
    }
    if (place !== here) return;
    const left = (here[0] * sheet.dataset.widthMm).toFixed(1);
    const top = (here[1] * sheet.dataset.heightMm).toFixed(1);
    output.className = "reading";
    output.textContent = `${reading} at ${left} mm from the left, ${top} mm from the top`;
  }

  function point(event) {
    const { left, top, width, height } = image.getBoundingClientRect();
    const wanted = [(event.clientX - left) / width, (event.clientY - top) / height];
    measure(wanted, event.pointerType !== "mouse");
  }

  function markIfFocused() {
    if (sheet.matches(":focus-visible")) measure(place, true);
  }

  sheet.addEventListener("pointermove", point);
  sheet.addEventListener("pointerdown", point);
  sheet.addEventListener("focus", markIfFocused);
  image.addEventListener("load", markIfFocused);
  sheet.addEventListener("blur", () => { probe.hidden = true; });
  sheet.addEventListener("keydown", (event) => {
    const arrow = ARROWS[event.key];
    if (!arrow || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const size = [image.naturalWidth, image.naturalHeight];
    const step = event.shiftKey ? 1 : Math.ceil(Math.max(...size) / COARSE_STEPS);
    measure(place.map((fraction, i) => fraction + (arrow[i] * step) / size[i]), true);
    probe.scrollIntoView({ block: "nearest" });
  });
}
