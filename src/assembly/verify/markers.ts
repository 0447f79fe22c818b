// Did the markers leave the code as it was? All the other checks look at objects with markers, and the user gets one
// without. They would differ if a statement's bounds had been misread, so that a marker landed inside it.
import type { Image, Region } from '../../elf/image.js';
import { MirfenceError } from '../../support/diagnostics.js';
import { MARKERS_SECTION } from '../text/markers.js';

/** The assembler can make these itself, so they may differ between its two runs for other reasons. */
const MADE_BY_ASSEMBLER = /^\.(?:note\.gnu\.property|eh_frame)$/;

function comparableRegions({ regions }: Image): Region[] {
  return regions.filter(({ name }) => name !== MARKERS_SECTION && !MADE_BY_ASSEMBLER.test(name));
}

/** Throws a refusal unless the edited text of `file` gives the same loaded bytes with markers and without. */
export function verifyMarkers(file: string, withMarkers: Image, final: Image): void {
  const markedRegions = comparableRegions(withMarkers);
  const finalRegions = comparableRegions(final);
  const different = finalRegions.find(({ name, section }, index) => {
    const marked: Region | undefined = markedRegions[index];
    return marked?.name !== name || !marked.section.bytes.equals(section.bytes);
  });
  if (!different && markedRegions.length === finalRegions.length) return;
  const { name } = different ?? markedRegions.at(-1)!;
  throw new MirfenceError(`cannot tell this file's statements apart as the assembler does, in section '${name}'`, {
    file,
  });
}
