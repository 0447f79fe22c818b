export const optimise = () => [];
