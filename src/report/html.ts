// HTML in which every value is text, unless it was itself made here.
import { printable } from '../support/text.js';

export class Html {
  constructor(readonly markup: string) {}
}

type Value = string | number | Html | readonly Value[];

function markupOf(value: Value): string {
  if (value instanceof Html) return value.markup;
  if (typeof value === 'object') return value.map(markupOf).join('');
  return printable(String(value)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A tag for template literals. */
export function markup(parts: TemplateStringsArray, ...values: readonly Value[]): Html {
  return new Html(parts.reduce((text, part, index) => text + markupOf(values[index - 1]) + part));
}
