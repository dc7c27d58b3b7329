"use strict";
// From the codes that levels.py packed to pictures on a canvas.

const MISSING = 65535;
const MISSING_COLOUR = [70, 20, 90];

async function unpack(text, count) {
  const binary = atob(text);
  const deflated = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) deflated[i] = binary.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const narrow = bytes.length === count;
  const codes = narrow ? bytes : new Uint16Array(count);
  for (let i = 0, last = 0; i < count; i++) {
    codes[i] = last + (narrow ? bytes[i] : bytes[i] + 256 * bytes[count + i] - 128);
    last = codes[i];
  }
  return codes;
}

function valueOf(code, { centre, softness, first, step }) {
  if (!softness) return centre + code;
  return code === MISSING ? NaN : centre + softness * Math.sinh(first + step * code);
}

// The grey level of every code.
function greyTable(coding, { black, white, curve, knee }) {
  const bend = Math.abs(white - black) / knee || 1;
  const shape = {
    linear: (share) => share,
    "square root": Math.sqrt,
    asinh: (share) => Math.asinh(share * bend) / Math.asinh(bend),
  }[curve];
  const table = new Uint8ClampedArray(MISSING + 1);
  for (let code = 0; code <= MISSING; code++) {
    const share = (valueOf(code, coding) - black) / (white - black);
    table[code] = 255 * shape(Math.min(Math.max(share, 0), 1));
  }
  return table;
}

// A plane through the codes, as (samples, rows, columns). `rows` and `layers` are axes, each with a count and a
// stride; the greatest code over the layers is taken. Codes rise with values, so that is the greatest value.
function section(codes, start, samples, rows, width, layers, missing) {
  const out = new Uint16Array(samples.count * rows.count * width).fill(missing ? MISSING : 0);
  for (let sample = 0, to = 0; sample < samples.count; sample++) {
    for (let row = 0; row < rows.count; row++, to += width) {
      for (let layer = 0; layer < layers.count; layer++) {
        const from = start + sample * samples.stride + row * rows.stride + layer * layers.stride;
        for (let x = 0; x < width; x++) {
          const code = codes[from + x], best = out[to + x];
          if (missing ? code !== MISSING && (code > best || best === MISSING) : code > best) out[to + x] = code;
        }
      }
    }
  }
  return { codes: out, width, height: rows.count, samples: samples.count, missing };
}

function paint(canvas, { codes, width, height, samples, missing }, table) {
  Object.assign(canvas, { width, height });
  const image = new ImageData(width, height), size = width * height, out = image.data.fill(255);
  for (let colour = 0; colour < 3; colour++) {
    const from = samples === 3 ? colour * size : 0;
    for (let i = 0; i < size; i++) {
      const code = codes[from + i];
      out[4 * i + colour] = missing && code === MISSING ? MISSING_COLOUR[colour] : table[code];
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
