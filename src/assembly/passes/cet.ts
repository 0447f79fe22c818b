// An object's claim to work with CET. A jump made by a return would make it false, and so would a return made by a jump.
import type { Image } from '../../elf/image.js';
import type { Instruction } from '../../binary/module/instruction.js';
import type { Job } from '../unit/job.js';

/** GNU_PROPERTY_X86_FEATURE_1_AND and its size. Its bits follow. */
const FEATURES = Buffer.from('020000c004000000', 'hex');
const [BRANCH_TRACKING, SHADOW_STACK] = [1, 2];

/** The address of each claim. */
function claims({ regions }: Image, features: number = SHADOW_STACK): number[] {
  return regions
    .filter(({ name }) => name === '.note.gnu.property')
    .flatMap(({ start, bytes }) => {
      const fenceSites = [...bytes.keys()].filter(
        (at) => at % 8 === 0 && bytes.subarray(at, at + FEATURES.length).equals(FEATURES),
      );
      return fenceSites
        .map((at) => at + FEATURES.length)
        .filter((at) => bytes[at] & features)
        .map((at) => start + at);
    });
}

export function claimsCet(image: Image): boolean {
  return claims(image, BRANCH_TRACKING | SHADOW_STACK).length > 0;
}

export function dropShadowStackClaim(job: Job, branch: Instruction): void {
  const { image } = job.program;
  if (claims(image).length === 0 || job.warnings.some(({ code }) => code === 'cet-dropped')) return;
  for (const start of claims(image)) {
    const statementRange = job.statementRanges.at(start);
    if (!statementRange || !job.edits.isDivisible(statementRange)) {
      throw job.refusal(
        branch,
        'no register is free for its target, and the file claims a shadow stack; load the target into a register first',
      );
    }
    job.edits.replace({ start, end: start + 4 }, [`.long ${image.numberAt(start, 4, false)! & ~SHADOW_STACK}`]);
  }
  job.warnings.push({
    code: 'cet-dropped',
    message:
      "no register is proved free for a branch's target, so it is made by a return, and the object no longer claims a shadow stack",
    location: job.locate(branch.address),
  });
}
