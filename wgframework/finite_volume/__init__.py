"""Flows by finite volumes: a face flux, stabilised explicit steps and Newton stages."""
