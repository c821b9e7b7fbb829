/* Draws a job's result. */
import type UPlot from 'uplot'
import { element, find } from './dom.js'
import type { Drawing, HeatMap, Line, Picture, Scatter } from './picture-data.js'
import { amount, axis, colour, type PlotOptions, plot, short, wholeSteps } from './plot.js'

/** From low to high, evenly spaced, and rising in lightness so that it reads without colour. */
const heatColours = [
  [16, 24, 64],
  [82, 38, 132],
  [184, 56, 110],
  [243, 132, 52],
  [252, 240, 160],
] as const

export async function drawResult(figure: HTMLElement, address: string): Promise<void> {
  const caption = find('figcaption', figure)
  let picture: Picture
  try {
    const response = await fetch(address)
    const body = await response.json()
    if (!response.ok) throw new Error(body.error.message)
    picture = body
  } catch (error) {
    caption.textContent = `The result could not be drawn: ${(error as Error).message}`
    return
  }
  const { rows, columns, corner, drawing, text } = picture
  if (text !== undefined) return figure.replaceChildren(element('pre', {}, element('code', {}, text)))
  const size = `${rows.toLocaleString('en')} × ${columns.toLocaleString('en')}`
  caption.textContent = `${size}. ${drawing ? draw(drawing, caption) : 'It is too large to draw, or empty.'}`
  if (corner.length === rows && corner[0]?.length === columns) caption.before(tableOf(corner))
}

/** Puts the drawing before the caption, and says what it shows. */
function draw(drawing: Drawing, caption: HTMLElement): string {
  if (drawing.shape === 'heat') {
    caption.before(...heatMap(drawing))
    return 'Colour shows the value, with the first row at the top.'
  }
  const place = element('div', {
    className: 'chart',
    role: 'img',
    ariaLabel: `A ${drawing.shape} plot of the result`,
  })
  caption.before(place)
  if (drawing.shape === 'scatter') {
    scatter(place, drawing)
    return 'Where the bodies ended. Heavier ones are larger.'
  }
  line(place, drawing)
  return drawing.stretch > 1 ? `The lowest and highest of each ${drawing.stretch} values.` : 'Value by index.'
}

function tableOf(values: number[][]): HTMLElement {
  const rows = values.map((row) =>
    element('tr', {}, ...row.map((value) => element('td', {}, short(value, 6)))),
  )
  return element('div', { className: 'corner' }, element('table', {}, ...rows))
}

function line(place: HTMLElement, { stretch, low, high }: Line): void {
  const values = (label: string): UPlot.Series => ({
    label,
    stroke: colour('accent'),
    width: 1.5,
    value: (_, value) => short(value, 6),
  })
  const banded = stretch > 1
  const options: PlotOptions = {
    scales: { x: { time: false } },
    axes: [
      axis(amount, { incrs: wholeSteps, size: 30, space: 70 }),
      axis((value) => short(value, 4), { size: 60 }),
    ],
    series: [{ label: 'index' }, ...(banded ? ['highest', 'lowest'] : ['value']).map(values)],
    bands: banded ? [{ series: [1, 2], fill: colour('accent-wash') }] : [],
  }
  plot(place, options, [low.map((_, point) => point * stretch), high, ...(banded ? [low] : [])])
}

function scatter(place: HTMLElement, { x, y, mass }: Scatter): void {
  const heaviest = Math.max(...mass) || 1
  const reach = Math.max(Math.max(...x) - Math.min(...x), Math.max(...y) - Math.min(...y)) * 0.55 || 1
  /** One scale for both axes, so that a circle stays round. */
  const range = (values: number[], side: 'width' | 'height'): UPlot.Range.Function => {
    const middle = (Math.max(...values) + Math.min(...values)) / 2
    return ({ bbox }) => {
      const half = (reach * bbox[side]) / Math.min(bbox.width, bbox.height) || reach
      return [middle - half, middle + half]
    }
  }
  const drawBodies = (chart: UPlot): void => {
    chart.ctx.fillStyle = colour('accent')()
    x.forEach((across, body) => {
      const radius = (1.5 + 5 * Math.cbrt(Math.max(0, mass[body] ?? 0) / heaviest)) * devicePixelRatio
      chart.ctx.beginPath()
      chart.ctx.arc(
        chart.valToPos(across, 'x', true),
        chart.valToPos(y[body] ?? 0, 'y', true),
        radius,
        0,
        2 * Math.PI,
      )
      chart.ctx.fill()
    })
  }
  const options: PlotOptions = {
    height: 380,
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false, range: range(x, 'width') }, y: { range: range(y, 'height') } },
    axes: [axis(short, { size: 30, space: 70 }), axis(short, { size: 60, space: 70 })],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [drawBodies] },
  }
  const ends = [-reach, reach]
  const chart = plot(place, options, [ends, ends])
  new ResizeObserver(() => chart.setData([ends, ends])).observe(place)
}

function paint(levels: ArrayLike<number>, width: number, height: number): HTMLCanvasElement {
  const image = new ImageData(width, height)
  for (let pixel = 0; pixel < levels.length; pixel++) {
    const along = ((levels[pixel] ?? 0) / 256) * (heatColours.length - 1)
    const [from, to] = heatColours.slice(Math.floor(along))
    const mixed = from?.map((start, part) => start + ((to?.[part] ?? start) - start) * (along % 1))
    image.data.set([...(mixed ?? []), 255], 4 * pixel)
  }
  const canvas = element('canvas', { width, height })
  canvas.getContext('2d')?.putImageData(image, 0, 0)
  return canvas
}

function heatMap({ levels, width, height, low, high }: HeatMap): HTMLElement[] {
  const map = paint(
    Uint8Array.from(atob(levels), (byte) => byte.charCodeAt(0)),
    width,
    height,
  )
  Object.assign(map, { className: 'heat', role: 'img', ariaLabel: 'A heat map of the result' })
  const key = paint(
    Uint8Array.from({ length: 256 }, (_, level) => level),
    256,
    1,
  )
  return [map, element('div', { className: 'scale' }, short(low), key, short(high))]
}
