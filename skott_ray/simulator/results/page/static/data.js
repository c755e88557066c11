// Reading the JSON that the page embeds. The page's scripts are joined into one module, and share their names.

function nest(numbers, [length, ...rest]) {
  if (!rest.length) return Array.from(numbers, (number) => (Number.isFinite(number) ? number : NaN));
  const size = numbers.length / length;
  return Array.from({ length }, (_, index) => nest(numbers.subarray(index * size, (index + 1) * size), rest));
}

function unpack(_key, value) {
  if (value?.float32 === undefined) return value;
  const bytes = Uint8Array.from(atob(value.float32), (character) => character.charCodeAt(0));
  return nest(new Float32Array(bytes.buffer), value.shape);
}

function readData(id) {
  const script = document.getElementById(id);
  return script && JSON.parse(script.textContent, unpack);
}

const sweep = readData("sweep");
const looks = new Map(sweep.looks.map((look, rank) => [look.id, { ...look, rank }]));

// More lines than colours cannot be read, so only the baseline and the best, which are solid, start in view.
const hiddenAlgorithms = new Set(sweep.looks.filter((look) => look.dash).map((look) => look.id));

/** Each algorithm in view, best first, with its row of a measure: values, and how far intervals reach down and up. */
function seriesOf(algorithms, measure) {
  return algorithms
    .map((id, index) => {
      const [values, below, above = below] = measure[index];
      return { look: looks.get(id), values, below, above };
    })
    .filter(({ look }) => !hiddenAlgorithms.has(look.id))
    .sort((one, other) => one.look.rank - other.look.rank);
}
