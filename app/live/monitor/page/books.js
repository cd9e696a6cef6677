// The table of books: each one's risk as it stands now, its limit, and who contributes most.

const MAX_CONTRIBUTORS = 3;

const measureName = (measure) => {
  const [kind, digits] = measure.split("_");
  return `${kind === "var" ? "VaR" : "ES"} ${+(100 * Number(`0.${digits}`)).toPrecision(6)}%`;
};

// `tools` are the page's own ways to make elements and to write numbers.
export function bookRows(book, { make, row, figure, moment }) {
  const [nearest] = book.risk;
  const share = (value) => `${Math.round(100 * value)}%`;
  const link = make("a", book.book, { href: `#${new URLSearchParams({ pipeline: book.pipeline })}` });
  const { limit } = book;
  const use = limit && limit.use !== null
    ? make("span", share(limit.use), {
      className: `badge ${limit.breached ? "bad" : limit.use > 0.9 ? "warn" : "good"}`,
      title: `of ${figure(limit.amount)}, on the ${measureName(limit.measure)} at horizon ${limit.horizon}`,
    })
    : "–";
  const contributors = book.contributors.slice(0, MAX_CONTRIBUTORS).map((one) => `${one.series} ${share(one.share)}`);
  const main = row([
    link, book.units === "percent" ? "%" : book.units || "–", figure(nearest.var_01), figure(nearest.es_025 ?? null), use,
    contributors.join(", ") || "–", book.origin ? moment(book.origin) : "–",
    book.restated ? moment(book.as_of) : "as at that close",
  ]);
  const notes = [
    book.incomplete && ["bad", `Incomplete: no price or exchange rate for ${book.unpriced.join(", ")}.`],
    book.proxied.length && ["quiet", `${share(book.proxied_share)} is proxied: ${book.proxied.join(", ")}.`],
    book.stale.length && ["quiet", `${share(book.stale_share)} is at an old price: ${book.stale.join(", ")}.`],
  ].filter(Boolean);
  return [main, ...notes.map(([tone, text]) => row([make("td", text, { colSpan: 8, className: `reason ${tone}` })]))];
}

export const bookTroubles = (book) => [
  book.limit?.breached && `${book.pipeline}: over its limit`,
  book.incomplete && `${book.pipeline}: incomplete`,
].filter(Boolean);
