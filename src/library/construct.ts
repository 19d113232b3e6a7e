export { type BuildOptions, type BuildResult, build, listBuildSteps } from "../construct/build.js";
