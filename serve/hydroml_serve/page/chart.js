// Draws on a canvas. It knows numbers and labels, and nothing of the server.

import { brief } from "./words.js";

const INK = "#1d2733", GREY = "#e3e6ea", FONT = "14px system-ui, sans-serif";
export const BLUE = "#2166ac", BAND = "#2166ac30";
export const COLOURS = { calm: INK, outside: "#b86e00", warning: "#e8590c", alarm: "#d1242f", trip: "#82071e" };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

export function extent(values, room = 0) {
  const finite = values.filter(Number.isFinite);
  const low = finite.length ? Math.min(...finite) : 0, high = finite.length ? Math.max(...finite) : 1;
  const pad = high > low ? room * (high - low) : 0.05 * Math.abs(low) || 0.5;
  return [low - pad, high + pad];
}

function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.min(50, Math.floor(high / step) - first + 1) }, (_, k) => (first + k) * step);
}

const numbered = (range, count) => ticks(range, count).map((tick) => [tick, brief(tick, 8)]);

// On round times of a time zone, by default the viewer's.
export function timeAxis(range, label, timeZone) {
  const span = range[1] - range[0], end = Math.round(range[1]);
  const offset = end - Date.parse(`${new Date(1000 * end).toLocaleString("sv", { timeZone }).replace(" ", "T")}Z`) / 1000;
  const ticks = (count) => {
    const step = TIME_STEPS.find((each) => each * count >= span) ?? 86400 * Math.ceil(span / count / 86400);
    const date = { month: "short", day: "numeric" }, clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
    const style = step >= 86400 ? date : step < 60 ? { ...clock, second: "2-digit" } : clock, found = [];
    for (let at = Math.ceil((range[0] - offset) / step) * step + offset; at <= range[1]; at += step) {
      found.push([at, new Date(1000 * at).toLocaleString([], { ...((at - offset) % 86400 ? style : date), timeZone })]);
    }
    return found;
  };
  return { label, range, ticks };
}

export class Chart {
  // Drawn at the size that it has on the screen, so that its text is sharp and legible on any.
  constructor(canvas, x, y, legend) {
    const across = canvas.clientWidth, down = canvas.clientHeight, pen = canvas.getContext("2d");
    Object.assign(canvas, { width: Math.round(across * devicePixelRatio), height: Math.round(down * devicePixelRatio) });
    Object.assign(this, { x, y, pen });
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = FONT;
    const up = numbered(y.range, down / 65);
    this.left = 32 + Math.max(0, ...up.map(([, words]) => pen.measureText(words).width));
    this.width = across - this.left - 28;
    this.top = this.legend(legend, across) + 18;
    this.height = down - this.top - 48;
    const bottom = this.top + this.height;
    for (const [tick, words] of x.ticks?.(this.width / 90) ?? numbered(x.range, this.width / 70)) {
      this.line([tick, tick], y.range, GREY, 1);
      this.text(words, this.px(tick), bottom + 14, "center");
    }
    for (const [tick, words] of up) {
      this.line(x.range, [tick, tick], GREY, 1);
      this.text(words, this.left - 6, this.py(tick), "right");
    }
    this.text(x.label, this.left + this.width / 2, bottom + 36, "center");
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(y.label, -this.top - this.height / 2, 10, "center");
    pen.restore();
  }

  // A point beyond the axes stays on their edge, so that it is never lost from sight.
  share = (value, [low, high]) => Math.min(1, Math.max(0, (value - low) / (high - low)));
  px = (value) => this.left + this.width * this.share(value, this.x.range);
  py = (value) => this.top + this.height * (1 - this.share(value, this.y.range));

  text(text, left, top, align, colour = INK) {
    Object.assign(this.pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    this.pen.fillText(text, left, top);
  }

  // A value that is not finite breaks the line.
  line(xs, ys, colour, width = 2, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round", lineCap: dashes.length ? "butt" : "round" });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    ys.forEach((y, k) => {
      if (Number.isFinite(y)) this.pen[Number.isFinite(ys[k - 1]) ? "lineTo" : "moveTo"](this.px(xs[k]), this.py(y));
    });
    this.pen.stroke();
    this.pen.setLineDash([]);
  }

  band(xs, lows, highs) {
    this.pen.fillStyle = BAND;
    this.pen.beginPath();
    for (let k = 1; k < xs.length; k++) {
      const corners = [[k - 1, lows], [k, lows], [k, highs], [k - 1, highs]];
      if (!corners.every(([at, ys]) => Number.isFinite(ys[at]))) continue;
      corners.forEach(([at, ys], n) => this.pen[n ? "lineTo" : "moveTo"](this.px(xs[at]), this.py(ys[at])));
    }
    this.pen.fill();
  }

  // From top to bottom, and wide enough to be seen however short it is.
  span(from, to, colour) {
    const width = Math.max(3, this.px(to) - this.px(from));
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.px(to) - width, this.top, width, this.height);
  }

  // Those without a neighbour, which no line shows.
  lonePoints(xs, ys, colour) {
    this.pen.fillStyle = colour;
    ys.forEach((y, k) => {
      if (Number.isFinite(y) && ![ys[k - 1], ys[k + 1]].some(Number.isFinite)) this.pen.fillRect(this.px(xs[k]) - 2, this.py(y) - 2, 4, 4);
    });
  }

  // The cells of a grid that are `marked`, in one path so that none is painted twice.
  tint(xs, ys, marked) {
    const width = this.px(xs[1]) - this.px(xs[0]), height = this.py(ys[0]) - this.py(ys[1]);
    this.pen.beginPath();
    marked.forEach((is, k) => is && this.pen.rect(this.px(xs[k % xs.length]) - width / 2, this.py(ys[Math.floor(k / xs.length)]) - height / 2, width, height));
    this.pen.fillStyle = "#ff922b90";
    this.pen.fill();
  }

  // Returns how far down it reaches.
  legend(entries, across) {
    let left = this.left, top = 12;
    for (const { words, colour, text } of entries) {
      const width = this.pen.measureText(words).width + 22;
      if (left > this.left && left + width > across) [left, top] = [this.left, top + 20];
      this.pen.fillStyle = colour;
      this.pen.fillRect(left, top - (text ? 6 : 2), 16, text ? 12 : 3);
      this.text(words, left + 22, top, "left", text ?? colour);
      left += width + 16;
    }
    return top;
  }

  // `values` run along x first. Those that are not finite lie outside the valid region.
  shade(xs, ys, values) {
    const range = extent(values), levels = ticks(range, Math.min(20, this.width / 25));
    const width = this.px(xs[1]) - this.px(xs[0]), height = this.py(ys[0]) - this.py(ys[1]);
    values.forEach((value, k) => {
      if (!Number.isFinite(value)) return;
      const band = levels.filter((level) => level <= value).length / Math.max(levels.length, 1);
      this.pen.fillStyle = `hsl(210 55% ${95 - 30 * band}%)`;
      const left = this.px(xs[k % xs.length]) - width / 2, top = this.py(ys[Math.floor(k / xs.length)]) - height / 2;
      this.pen.fillRect(Math.floor(left), Math.floor(top), Math.ceil(width) + 1, Math.ceil(height) + 1);
    });
    const labelled = [];
    for (const level of levels) {
      const places = this.contour(xs, ys, values, level, INK, 0.8);
      const free = places.filter(([a, b]) => labelled.every(([c, d]) => Math.hypot(a - c, b - d) > 45));
      const place = free[Math.floor(free.length / 2)];
      if (place) labelled.push([...place, brief(level)]);
    }
    for (const [left, top, label] of labelled) {
      Object.assign(this.pen, { strokeStyle: "white", lineWidth: 3, textAlign: "center" });
      this.pen.strokeText(label, left, top);
      this.text(label, left, top, "center");
    }
  }

  // By marching squares. Returns places on the line, in pixels.
  contour(xs, ys, values, level, colour, width) {
    const places = [];
    for (let j = 0; j + 1 < ys.length; j++) {
      for (let i = 0; i + 1 < xs.length; i++) {
        const corners = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]].map(([a, b]) => [xs[a], ys[b], values[b * xs.length + a]]);
        if (!corners.every((corner) => Number.isFinite(corner[2]))) continue;
        const cuts = corners.flatMap((from, k) => {
          const to = corners[(k + 1) % 4], share = (level - from[2]) / (to[2] - from[2]);
          return from[2] < level === to[2] < level ? [] : [[0, 1].map((axis) => from[axis] + share * (to[axis] - from[axis]))];
        });
        for (let k = 0; k < cuts.length; k += 2) {
          this.line([cuts[k][0], cuts[k + 1][0]], [cuts[k][1], cuts[k + 1][1]], colour, width);
          places.push([this.px(cuts[k][0]), this.py(cuts[k][1])]);
        }
      }
    }
    return places;
  }

  // Oldest first, and the latest is large. One out of domain is a ring, for those who see no colours.
  points(xs, ys, levels, fading = true) {
    ys.forEach((y, k) => {
      if (!Number.isFinite(xs[k]) || !Number.isFinite(y)) return;
      const latest = k === ys.length - 1, colour = COLOURS[levels[k]], ring = levels[k] === "outside";
      this.pen.globalAlpha = fading ? 0.2 + (0.8 * (k + 1)) / ys.length : 1;
      Object.assign(this.pen, { fillStyle: ring ? "white" : colour, strokeStyle: ring ? colour : "white", lineWidth: latest ? 3 : 1.5 });
      this.pen.beginPath();
      this.pen.arc(this.px(xs[k]), this.py(y), latest ? 8 : fading || levels[k] !== "calm" ? 3 : 1.5, 0, 2 * Math.PI);
      this.pen.fill();
      if (latest || ring) this.pen.stroke();
    });
    this.pen.globalAlpha = 1;
  }

  cross(x, y) {
    const left = this.px(x), top = this.py(y);
    for (const [colour, size] of [["white", 3], [INK, 1.5]]) {
      this.pen.fillStyle = colour;
      this.pen.fillRect(left - 9 - size, top - size, 18 + 2 * size, 2 * size);
      this.pen.fillRect(left - size, top - 9 - size, 2 * size, 18 + 2 * size);
    }
  }
}
