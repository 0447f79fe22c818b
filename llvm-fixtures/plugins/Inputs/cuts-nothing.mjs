export const cut = () => [];
