// Reads and edits an object's claim to work with Intel CET, which is a property in its `.note.gnu.property`:
//
//     .long 0xc0000002        # GNU_PROPERTY_X86_FEATURE_1_AND
//     .long 4                 # The size of what follows.
//     .long 3                 # Branch tracking (1) and a shadow stack (2).
//
// A jump that is made by a `ret` would fault with a shadow stack, so an object that is given one must drop that claim.
import type { Image } from '../../elf/image.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Edits } from '../edit/edits.js';
import type { Diagnostics } from '../unit/diagnostics.js';
import { cannotHarden } from '../unit/refusals.js';
import type { Unit } from '../unit/unit.js';

/** The first two words above. */
const PROPERTY_HEADER = Buffer.from('020000c004000000', 'hex');
const PROPERTY_ALIGNMENT = 8;
const FEATURES_SIZE = 4;
const BRANCH_TRACKING = 1;
const SHADOW_STACK = 2;

/** The address of each word of feature bits that has any of `features` set. */
function claimsOf({ regions }: Image, features: number): number[] {
  const claims: number[] = [];
  for (const { start, bytes } of regions.filter(({ name }) => name === '.note.gnu.property')) {
    for (let offset = 0; offset < bytes.length; offset += PROPERTY_ALIGNMENT) {
      const bitsOffset = offset + PROPERTY_HEADER.length;
      const isFeatures = bytes.subarray(offset, bitsOffset).equals(PROPERTY_HEADER);
      if (isFeatures && (bytes[bitsOffset] & features) !== 0) claims.push(start + bitsOffset);
    }
  }
  return claims;
}

export function claimsCet(image: Image): boolean {
  return claimsOf(image, BRANCH_TRACKING | SHADOW_STACK).length > 0;
}

/**
 * Clears the shadow stack's bit, because `branch` is about to be made by a `ret`, and warns of that once for the file.
 * Throws a refusal if the bit is not written as a plain number.
 */
export function dropShadowStackClaim(unit: Unit, edits: Edits, diagnostics: Diagnostics, branch: Instruction): void {
  const { image } = unit.program;
  const claims = claimsOf(image, SHADOW_STACK);
  if (claims.length === 0 || diagnostics.warnings.some(({ code }) => code === 'cet-dropped')) return;
  for (const start of claims) {
    const range = unit.statementRanges.at(start);
    if (!range || !unit.isLiteralData(range)) {
      const cause =
        'no register is free for its target, and the file claims a shadow stack; load the target into a register first';
      throw cannotHarden(unit, branch, cause);
    }
    const features = image.numberAt(start, FEATURES_SIZE, false)!;
    edits.replace({ start, end: start + FEATURES_SIZE }, [`.long ${features & ~SHADOW_STACK}`]);
  }
  diagnostics.warnings.push({
    code: 'cet-dropped',
    message:
      "no register is proved free for a branch's target, so it is made by a return, and the object no longer claims a shadow stack",
    location: unit.locate(branch.address),
  });
}
